"""`/v1/listen`: audio in, and wake words, turns and whole requests out."""

import dataclasses
from typing import Any, cast

from streamfront.core.audio_format import AudioFormat
from streamfront.protocol import Commits, Message, Restore, ServiceError, Snapshot, listen, realtime
from streamfront.protocol.listen import Command, EventMessage, Pong, Query, Ready
from streamfront_server.listen import listeners
from streamfront_server.listen.listeners import CheckedListener, Events
from streamfront_server.runtime.place import Priced
from streamfront_server.stream.realtime import RealtimeSession
from streamfront_server.stream.session import Answer

_MAX_COMMANDS_PER_S = 200  # of audio. A listener keeps those that must wait for it


class ListenSession(RealtimeSession[Query, Events]):
    query_type, client_messages = Query, listen.FROM_CLIENT
    tells_of_waits = True

    _second = _commands_in_second = 0
    _early: tuple[Command, ...] = ()  # given before it was clear what format the audio has
    _commits: Commits | None = None

    @property
    def _listener(self) -> CheckedListener:
        return cast(CheckedListener, self.source.checked)

    def price(self, audio: AudioFormat) -> Priced[CheckedListener]:
        cost, build = listeners.price(self.query, audio, self.worker)
        return cost, lambda: build().obey(*self._early)

    def price_snapshot(self, snapshot: bytes) -> Priced[CheckedListener]:
        return listeners.price_snapshot(snapshot, self.query, self.worker)

    async def resume(self, message: Restore) -> None:
        self._early, self._commits = (), message.commits
        await super().resume(message)

    def snapshot(self) -> Snapshot:
        return super().snapshot().but(commits=self._commits)

    def ready(self, **stream: Any) -> Message:
        wake, state = tuple(filter(None, self.query.wake or ())), self.source.pipe.state
        return Ready(wake=wake, state=state, grid=self._listener.plan.grid, audio=self.source.format, **stream)

    def answers(self, events: Events) -> list[Answer]:
        query, padded_s = self.query, self._commits.padded_s if self._commits else 0
        with_frames = query.exact or bool(query.preset or query.outputs)
        return [EventMessage.of(event, query.exact, with_frames).earlier_by(padded_s) for event in events]

    async def obey_own(self, message: Message) -> None:
        if isinstance(message, Command):
            self._command(message)
            self.commands += 1
            await self._tell(self.source.pipe.push(b""))
        else:
            await self.send(Pong(input_bytes=self.input_bytes))

    async def prepare_append(self) -> None:
        if self._commits and self._commits.only and not self._listener.is_in_turn:
            self._command(listen.Call(type="start_turn"))

    async def close_turn(self, *, keep: bool) -> None:
        self._command(listen.SetTimings(revise_s=0))  # or what follows would bring this turn back
        self._command(listen.Call(type="end_turn"))
        events, padded_s = await self.worker.analysing.run(self._listener.finish_turn)
        if not keep:
            dropped: dict[str, Any] = {"type": "turn_dropped", "reason": "cleared"}
            events = [event for event in events if event.type not in ("turn_audio", "turn_pause")]
            events = [dataclasses.replace(event, **dropped) if event.utterance else event for event in events]
        await self._tell(events)
        commits = self._commits or Commits()
        self._commits = commits.but(padded_s=commits.padded_s + padded_s)

    def detect_turns(self, settings: realtime.SessionSettings) -> realtime.TurnDetection | None:
        if wanted := settings.turn_detection:
            self._command(listen.SetTimings(pause_ms=wanted.silence_duration_ms, pre_roll_ms=wanted.prefix_padding_ms))
        if "turn_detection" in settings.model_fields_set:
            self._commits = (self._commits or Commits()).but(only=not wanted)
        listener = self.source.pipe
        now = realtime.TurnDetection(silence_duration_ms=listener.pause_ms, prefix_padding_ms=listener.pre_roll_ms)
        return None if self._commits and self._commits.only else now

    async def _tell(self, events: Events) -> None:
        for answer in self.answers(events):
            await self.send(answer)

    def _command(self, command: Command) -> None:
        second = self.source.input_bytes // self.source.bytes_per_s
        self._second, self._commands_in_second = second, 1 + self._commands_in_second * (second == self._second)
        if self._commands_in_second > _MAX_COMMANDS_PER_S:
            raise ServiceError("over_limit", f"over {_MAX_COMMANDS_PER_S} commands came within one second of audio")
        if not self.source.input_bytes:
            self._early += (command,)
        self._listener.obey(command)
