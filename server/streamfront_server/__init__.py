"""The streamfront service: a FastAPI application that streams features over WebSocket."""
