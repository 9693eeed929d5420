"""The parts of a `Segmenter`."""
