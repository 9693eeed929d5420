"""The clients of `/v1/listen`: a `Listener` that runs on a server."""

from collections.abc import AsyncGenerator, AsyncIterable, Generator, Iterable
from typing import Any

from streamfront import ListenerEvent, listener_protocol, protocol
from streamfront.audio.pcm import Chunk
from streamfront.listener_protocol import Command, EventMessage, Query, Ready
from streamfront_clients.remote.blocking import Blocking
from streamfront_clients.remote.connection import Address, read_text
from streamfront_clients.remote.resuming import ResumingClient

Events = list[ListenerEvent]


class AsyncListenerClient(ResumingClient[Events]):
    """A `Listener` on a server, for asyncio. It gives the library's events, and resumes as `AsyncClient` does.

        async with AsyncListenerClient("ws://127.0.0.1:8000", wake="okay_nabu", sample_rate=48_000) as listener:
            async for event in listener.events(chunks):
                ...

    `replying`, `start_turn`, `end_turn` and `set_timings` act after the audio that has been pushed so far.

    Args:
        url: The server's address, or a listener's whole URL.
        preset: A preset's name, if requests need its features.
        options: `Listener`'s, where `wake` takes only names; and `token`, `proxy`, `buffer_s` and `retry_s`, as for
            `AsyncClient`.
    """

    ready: Ready
    """What the server said of the listener."""

    _snapshot_s = 10.0  # a listener's holds seconds of audio

    def __init__(self, url: str, preset: str | None = None, **options: Any) -> None:
        super().__init__(url, preset, **options)
        self._replying = False

    @property
    def replying(self) -> bool:
        """Set it while the program's reply is playing."""
        return self._replying

    @replying.setter
    def replying(self, replying: bool) -> None:
        if bool(replying) != self._replying:
            self._command(listener_protocol.Replying(replying=bool(replying)))
            self._replying = bool(replying)

    def start_turn(self) -> None:
        """Open a turn that lasts until `end_turn`."""
        self._command(listener_protocol.StartTurn())

    def end_turn(self) -> None:
        """End the open turn now."""
        self._command(listener_protocol.EndTurn())

    def set_timings(self, **timings: float) -> None:
        """Change any of `Listener`'s timings, such as `pause_ms`. The server checks their values."""
        self._command(listener_protocol.SetTimings().but(**timings))

    async def events(self, chunks: Iterable[Chunk] | AsyncIterable[Chunk]) -> AsyncGenerator[ListenerEvent]:
        """Send all of `chunks` and end the stream, giving each event the moment that it comes."""
        async for events in self.stream(chunks):
            for event in events:
                yield event

    def _command(self, command: Command) -> None:
        self._check_usable()
        self._replay.commands.append((self._replay.audio_end, command.text()))
        self._notify()

    def _locate(self, url: str, config: Any, token: str | None, proxy: str | bool | None, options: Any) -> Address:
        return Address.of(url, "listen", Query, {**options, "preset": config, "exact": True}, token, proxy)

    def _read(self, data: bytes | str) -> protocol.ServerMessage:
        return read_text(data, listener_protocol.FROM_SERVER)

    def _take(self, message: Any) -> Events | None:
        is_new = isinstance(message, EventMessage) and self._replay.is_new_event()
        return [message.event(self.ready.grid)] if is_new else None

    def _joined(self, runs: list[Events]) -> Events:
        return [event for run in runs for event in run]

    def _reached(self) -> str:
        return f"{self._replay.events_had} events came"


class ListenerClient(Blocking[Events]):
    """A `Listener` on a server, for blocking code. The arguments and methods are `AsyncListenerClient`'s.

    with ListenerClient("ws://127.0.0.1:8000", wake="okay_nabu") as listener, Microphone() as microphone:
        for event in listener.events(microphone):
            ...
    """

    _client: AsyncListenerClient

    def __init__(self, url: str, preset: str | None = None, **options: Any) -> None:
        super().__init__(AsyncListenerClient(url, preset, **options))

    @property
    def ready(self) -> Ready:
        """What the server said of the listener."""
        return self._client.ready

    @property
    def replying(self) -> bool:
        """Set it while the program's reply is playing."""
        return self._client.replying

    @replying.setter
    def replying(self, replying: bool) -> None:
        self._call(lambda: setattr(self._client, "replying", replying))

    def start_turn(self) -> None:
        """Open a turn that lasts until `end_turn`."""
        self._call(self._client.start_turn)

    def end_turn(self) -> None:
        """End the open turn now."""
        self._call(self._client.end_turn)

    def set_timings(self, **timings: float) -> None:
        """Change any of `Listener`'s timings, such as `pause_ms`."""
        self._call(lambda: self._client.set_timings(**timings))

    def events(self, chunks: Iterable[Chunk]) -> Generator[ListenerEvent]:
        """Send all of `chunks` and end the stream, giving each event the moment that it comes."""
        for events in self.stream(chunks):
            yield from events
