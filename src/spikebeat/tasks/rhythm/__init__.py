"""Six abnormalities from 12-lead ECG: the task of Huang 2024, on LIF neurons."""
