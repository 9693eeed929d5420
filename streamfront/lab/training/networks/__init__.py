"""Training the two networks: recordings become talks and sounds, those become scenes, and scenes lessons."""
