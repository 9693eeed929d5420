"""Measure presets and detectors on labelled audio."""
