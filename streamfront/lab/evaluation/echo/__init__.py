"""Acoustic echo cancellation: ERLE, double talk, barge-in and speed."""
