"""`/v1/stream`: live audio over a WebSocket, as raw PCM or WAV, which can be resumed from a snapshot."""
