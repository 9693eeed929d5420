"""Microphone arrays, in simulated and measured rooms and on real recordings."""
