"""The clients of `/v1/listen`: a `Listener` that runs on a server."""

from collections.abc import AsyncGenerator, AsyncIterable, Generator, Iterable
from typing import Any

from streamfront import ListenerEvent
from streamfront.audio.pcm import Chunk
from streamfront.core.audio_format import AudioFormat
from streamfront.protocol.controls import ListenerControls
from streamfront.protocol.listen import Command, EventMessage
from streamfront_clients.remote.blocking import Blocking
from streamfront_clients.remote.connection import Address
from streamfront_clients.remote.resuming import ResumingClient

Events = list[ListenerEvent]


class AsyncListenerClient(ResumingClient[Events], ListenerControls):
    """A `Listener` on a server, for asyncio. It gives the library's events, and resumes as `AsyncClient` does.

        async with AsyncListenerClient("ws://127.0.0.1:8000", wake="okay_nabu", sample_rate=48_000) as listener:
            async for event in listener.events(chunks):
                ...

    The methods that drive it act after the audio that has been pushed so far.

    Args:
        url: The server's address, or a listener's whole URL.
        preset: A preset's name, if requests need its features.
        options: `Listener`'s, where `wake` takes names and phrases but no file; and `token`, `proxy`, `buffer_s` and
            `retry_s`, as for `AsyncClient`.
    """

    _snapshot_s = 10.0  # a listener's holds seconds of audio

    def __init__(self, url: str, preset: str | None = None, **options: Any) -> None:
        super().__init__(url, preset, **options)

    async def events(self, chunks: Iterable[Chunk] | AsyncIterable[Chunk]) -> AsyncGenerator[ListenerEvent]:
        """Send all of `chunks` and end the stream, giving each event the moment that it comes."""
        async for events in self.stream(chunks):
            for event in events:
                yield event

    def _command(self, command: Command) -> None:
        self._check_usable()
        self._replay.commands.append((self._replay.audio_end, command.text()))
        self._replay.notify()

    def _locate(self, url: str, config: Any, token: str | None, proxy: str | bool | None, options: Any) -> Address:
        phrases = {name: _without_commas(options[name]) for name in ("wake", "commands") if name in options}
        return Address.of(url, "listen", {**options, **phrases, "preset": config, "exact": True}, token, proxy)

    def _heard_as(self, audio: AudioFormat) -> AudioFormat:
        return audio.for_listener()

    def _take(self, message: Any) -> Events | None:
        is_new = isinstance(message, EventMessage) and self._replay.is_new_event()
        return [message.event(self.ready.grid)] if is_new else None

    def _joined(self, runs: list[Events]) -> Events:
        return [event for run in runs for event in run]


def _without_commas(phrases: Any) -> Any:
    """In a URL, a comma stands between two phrases. What is no text is left for the query to refuse."""
    if isinstance(phrases, list | tuple):
        return [phrase.replace(",", " ") if isinstance(phrase, str) else phrase for phrase in phrases]
    return _without_commas([phrases]) if isinstance(phrases, str) else phrases


class ListenerClient(Blocking[Events], ListenerControls):
    """A `Listener` on a server, for blocking code. The arguments and methods are `AsyncListenerClient`'s.

    with ListenerClient("ws://127.0.0.1:8000", wake="okay_nabu") as listener, Microphone() as microphone:
        for event in listener.events(microphone):
            ...
    """

    _client: AsyncListenerClient

    def __init__(self, url: str, preset: str | None = None, **options: Any) -> None:
        super().__init__(AsyncListenerClient(url, preset, **options))

    def events(self, chunks: Iterable[Chunk]) -> Generator[ListenerEvent]:
        """Send all of `chunks` and end the stream, giving each event the moment that it comes."""
        for events in self.stream(chunks):
            yield from events

    def _command(self, command: Command) -> None:
        self._call(self._client._command, command)
