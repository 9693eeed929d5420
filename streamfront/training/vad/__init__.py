"""Training the speech network: recordings become talks and sounds, those become scenes, and it learns from them."""
