"""Fit a model to your own audio."""
