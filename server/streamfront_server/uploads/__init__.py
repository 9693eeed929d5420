"""`POST /v1/extract` and `POST /v1/clean`: whole audio files."""
