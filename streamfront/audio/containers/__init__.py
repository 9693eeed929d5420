"""Audio containers as bytes: which format they are, how long they claim to be, and their headers."""
