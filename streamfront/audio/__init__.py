"""Getting samples: PCM decoding, resampling, files and the microphone."""

from streamfront import lazy

__getattr__, __dir__ = lazy.attributes(__name__, {})
