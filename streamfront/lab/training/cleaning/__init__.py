"""Training the cleaning network."""
