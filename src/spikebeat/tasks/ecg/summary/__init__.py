"""Rates, bounds, episodes and heart rate variability."""
