"""What a person runs: the command line, the terminal display, the WebSocket client and the page."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamfront.protocol import ServiceError
    from streamfront_clients.async_client import AsyncClient
    from streamfront_clients.client import Client

__all__ = ["AsyncClient", "Client", "ServiceError"]

_HOMES = {"AsyncClient": ".async_client", "Client": ".client", "ServiceError": "streamfront.protocol"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that a command with no server to talk to starts without websockets."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)
