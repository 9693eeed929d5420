"""The word error rate (WER) of pretrained recognisers: Whisper and wav2vec 2.0."""
