"""Audio in and out: PCM samples, sample rates, recordings, sound devices and feature files."""

from streamfront.core import lazy

__getattr__, __dir__, __all__ = lazy.exports(__name__)
