"""`/v1/stream`: live audio over a WebSocket, as PCM or coded, which can be resumed from a snapshot."""
