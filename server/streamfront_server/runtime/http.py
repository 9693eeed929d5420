"""uvicorn's HTTP layer, with a bound on how long a client may leave its answer unread."""

import asyncio
from typing import Any

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

GRACE_S = 0.5
"""How much longer than `idle_s` the connection is kept, so that the application notices first."""


class HttpProtocol(HttpToolsProtocol):
    """uvicorn closes a connection only once all has been sent, which may be never."""

    _unread: asyncio.TimerHandle | None = None

    def __init__(self, idle_s: float, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._idle_s = idle_s

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        transport.set_write_buffer_limits(1, 0)  # so that even an answer's last bytes count as unread

    def pause_writing(self) -> None:
        super().pause_writing()
        self._unread = self.loop.call_later(self._idle_s + GRACE_S, self.transport.abort)

    def resume_writing(self) -> None:
        super().resume_writing()
        if self._unread:
            self._unread.cancel()
