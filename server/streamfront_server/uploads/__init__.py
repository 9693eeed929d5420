"""`POST /v1/extract`, `/v1/clean` and `/v1/segment`: whole audio files."""
