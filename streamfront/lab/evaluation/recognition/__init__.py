"""Small-vocabulary recognition in noise, by a GMM-HMM that is trained on each front-end's features."""
