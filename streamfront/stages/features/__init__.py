"""Back ends: compression, cepstra, linear prediction, normalisation and deltas."""
