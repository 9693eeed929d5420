"""Getting samples: PCM decoding, resampling, files and the microphone."""
