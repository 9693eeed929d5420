"""Cleans one sound device into another, live, for any program to record from."""
