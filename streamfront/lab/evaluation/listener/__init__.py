"""The listener as a whole: wake words, requests with hesitations, interruptions, a television, and speed."""
