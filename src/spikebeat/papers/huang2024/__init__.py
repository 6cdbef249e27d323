"""Abnormalities from 12-lead ECG: the spiking CfC of Huang 2024."""
