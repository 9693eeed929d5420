"""What a file holds besides its audio, so that a cleaned copy can be stored alike."""
