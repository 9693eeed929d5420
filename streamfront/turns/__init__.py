"""From frames to utterances and turns: what the segmenter and the listener share, and the listener's state machine."""
