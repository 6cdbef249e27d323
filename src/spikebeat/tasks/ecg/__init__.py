"""Beats, heart rate and beat labels from one lead of ECG."""
