"""Fit the weights of any `Network`. It knows nothing of hearts."""
