"""Subband reliability: whether it finds the noisy subband, and whether it is calibrated."""
