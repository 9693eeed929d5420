"""The client of `/v1/stream` for blocking code."""

from typing import Any

from streamfront import Frames
from streamfront.presets import ConfigLike
from streamfront_clients.remote.async_client import AsyncClient
from streamfront_clients.remote.blocking import Blocking


class Client(Blocking[Frames]):
    """One stream through a server. The arguments and methods are `AsyncClient`'s.

        with Client("ws://127.0.0.1:8000", "robust-2") as client:
            frames = Frames.concatenate([client.push(samples), client.flush()])

    Its thread keeps the connection alive, and resumes it, while yours is busy.
    """

    def __init__(self, url: str, config: ConfigLike | None = None, **options: Any) -> None:
        super().__init__(AsyncClient(url, config, **options))
