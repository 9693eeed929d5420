"""What a person runs: the command line, the terminal display, the WebSocket client and the page."""

from streamfront.core import lazy

__getattr__, __dir__, __all__ = lazy.exports(__name__)
