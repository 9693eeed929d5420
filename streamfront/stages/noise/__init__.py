"""Noise estimation, and the signal-to-noise ratios that follow from it."""
