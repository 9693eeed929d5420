"""Training of the echo suppressor."""
