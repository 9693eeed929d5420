"""Estimates of clean speech from noisy energies."""
