"""What a person runs: the command line, the terminal display, the WebSocket client and the page."""
