"""Whole recordings as against live streams: how they are opened, cleaned and normalised."""
