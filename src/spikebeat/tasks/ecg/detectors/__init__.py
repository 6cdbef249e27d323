"""Spikes to beats."""
