"""Samples to spikes."""
