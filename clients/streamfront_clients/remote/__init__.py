"""The Python clients of the WebSocket service: `AsyncClient`, and `Client` for blocking code."""
