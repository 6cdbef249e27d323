"""Beats to labels."""
