"""Voice activity: detectors, endpointing and utterances."""
