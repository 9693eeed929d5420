"""Typed and learned phrases, on real sayings and in hours of talk, beside Porcupine and pocketsphinx."""
