"""`/v1/listen`: audio in, and wake words, turns and whole requests out."""

from typing import Any

from streamfront.core.audio_format import AudioFormat
from streamfront.protocol import Message, Restore, ServiceError, Snapshot, listen
from streamfront.protocol.listen import Command, EventMessage, Pong, Query, Ready
from streamfront_server.listen import listeners
from streamfront_server.listen.listeners import CheckedListener, Events
from streamfront_server.stream.session import Answer, Session

_MAX_COMMANDS_PER_S = 200  # of audio. A listener keeps those that must wait for it


class ListenSession(Session[Query, Events]):
    query_type, client_messages = Query, listen.FROM_CLIENT
    tells_of_waits = True

    _listener: CheckedListener
    _commands = _second = _commands_in_second = 0
    _early: tuple[Command, ...] = ()  # given before it was clear what format the audio has

    def build(self, audio: AudioFormat) -> CheckedListener:
        self._listener = listeners.build(
            self.query, audio, self.worker.wake_words.chosen(self.query.wake), self.settings
        )
        for command in self._early:
            self._listener.obey(command)
        return self._listener

    def restore(self, message: Restore, snapshot: bytes) -> tuple[CheckedListener, int]:
        wake = self.worker.wake_words.chosen(self.query.wake)
        self._listener, sample_bytes = listeners.restore(snapshot, wake, self.settings)
        self._commands, self._early = message.commands or 0, ()
        return self._listener, sample_bytes

    def snapshot(self) -> Snapshot:
        return super().snapshot().but(commands=self._commands)

    def ready(self, **stream: Any) -> Message:
        wake, state = tuple(filter(None, self.query.wake or ())), self.source.pipe.state
        return Ready(wake=wake, state=state, grid=self._listener.plan.grid, audio=self.source.format, **stream)

    def answers(self, events: Events) -> list[Answer]:
        query = self.query
        with_frames = query.exact or bool(query.preset or query.outputs)
        return [EventMessage.of(event, exact=query.exact, with_frames=with_frames) for event in events]

    async def obey_own(self, message: Message) -> None:
        if not isinstance(message, Command):
            await self.send(Pong(input_bytes=self.input_bytes))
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
            self._early += (command,)
