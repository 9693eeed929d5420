"""`/v1/listen`: audio in, and wake words, turns and whole requests out."""

from typing import Any

from starlette.types import Receive, Scope, Send

from streamfront import listener_protocol
from streamfront.core.audio_format import AudioFormat
from streamfront.listener_protocol import Command, EventMessage, Pong, Query, Ready
from streamfront.protocol import Message, Restore, ServiceError, Snapshot
from streamfront_server.listen import listeners
from streamfront_server.listen.listeners import CheckedListener, Events
from streamfront_server.listen.wake_words import WakeWords
from streamfront_server.runtime.worker import Worker
from streamfront_server.stream.session import Session

_MAX_COMMANDS_PER_S = 200  # of audio. A listener keeps those that must wait for it


class ListenConnection(Session[Query, Events]):
    query_type, client_messages = Query, listener_protocol.FROM_CLIENT

    _listener: CheckedListener

    def __init__(self, worker: Worker, wake_words: WakeWords, scope: Scope, receive: Receive, send: Send) -> None:
        super().__init__(worker, scope, receive, send)
        self.hears_of_waits = True
        self._wake_words = wake_words
        self._commands = 0
        self._early: list[Command] = []  # given before it was clear what format the audio has
        self._second, self._commands_in_second = 0, 0

    def build(self, audio: AudioFormat) -> CheckedListener:
        self._listener = listeners.build(self.query, audio, self._wake_words.chosen(self.query.wake), self.settings)
        for command in self._early:
            self._listener.obey(command)
        return self._listener

    def restore(self, message: Restore, snapshot: bytes) -> tuple[CheckedListener, int]:
        wake = self._wake_words.chosen(self.query.wake)
        self._listener, sample_bytes = listeners.restore(snapshot, wake, self.settings)
        self._commands, self._early = message.commands or 0, []
        return self._listener, sample_bytes

    def snapshot(self) -> Snapshot:
        return super().snapshot().but(commands=self._commands)

    def ready(self, **stream: Any) -> Message:
        wake = [name for name in self.query.wake or () if name]
        return Ready(
            wake=tuple(wake), state=self.source.pipe.state, grid=self._listener.grid, audio=self.source.format, **stream
        )

    def answers(self, events: Events) -> list[bytes | str]:
        query = self.query
        with_frames = query.exact or bool(query.preset or query.outputs)
        return [EventMessage.of(event, exact=query.exact, with_frames=with_frames).text() for event in events]

    async def obey(self, message: Message) -> None:
        if not isinstance(message, Command):
            await self.send(Pong(input_bytes=self.input_bytes).text())
            return
        self._count(message)
        self._listener.obey(message)
        for answer in self.answers(self.source.pipe.push(b"")):
            await self.send(answer)

    def _count(self, command: Command) -> None:
        second = self.source.input_bytes // self.source.bytes_per_s
        self._commands_in_second = 1 + self._commands_in_second * (second == self._second)
        self._second, self._commands = second, self._commands + 1
        if self._commands_in_second > _MAX_COMMANDS_PER_S:
            raise ServiceError("over_limit", f"over {_MAX_COMMANDS_PER_S} commands came within one second of audio")
        if not self.source.input_bytes:
            self._early.append(command)
