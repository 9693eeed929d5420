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
_LEAST_PLAYED = 100  # characters. Longer playback is not counted, since its own length is bounded


class ListenSession(RealtimeSession[Query, Events]):
    query_type, client_messages = Query, listen.FROM_CLIENT
    tells_of_waits = True

    _second = _commands_in_second = 0
    _early: list[Command]  # given before it was clear what format the audio has
    _commits: Commits | None = None

    @property
    def _listener(self) -> CheckedListener:
        return cast(CheckedListener, self.source.checked)

    async def open(self) -> None:
        self._early = []
        await super().open()

    def price(self, audio: AudioFormat) -> Priced[CheckedListener]:
        cost, build = listeners.price(self.query, audio, self.worker)

        def build_and_obey() -> CheckedListener:
            listener = build()
            for command in self._early:
                listener.obey(command)  # the client has had its events
            return listener

        return cost, build_and_obey

    def price_snapshot(self, snapshot: bytes) -> Priced[CheckedListener]:
        return listeners.price_snapshot(snapshot, self.query, self.worker)

    async def resume(self, message: Restore) -> None:
        self._early, self._commits = [], message.commits
        await super().resume(message)

    def snapshot(self) -> Snapshot:
        return super().snapshot().but(commits=self._commits)

    def ready(self, **stream: Any) -> Message:
        wake, state = tuple(text.partition("=")[0] for text in self.query.wake or () if text), self.source.pipe.state
        grid, array = self._listener.plan.grid, bool(self.source.format.array)
        return Ready(wake=wake, state=state, array=array, grid=grid, audio=self.declared, **stream)

    def answers(self, events: Events) -> list[Answer]:
        query, padded_s = self.query, self._commits.padded_s if self._commits else 0
        with_frames = query.exact or bool(query.preset or query.outputs)
        return [EventMessage.of(event, query.exact, with_frames).earlier_by(padded_s) for event in events]

    async def obey_own(self, message: Message) -> None:
        if isinstance(message, Command):
            await self._command(message)
            self.commands += 1
        else:
            await self.send(Pong(input_bytes=self.input_bytes))

    async def prepare_append(self) -> None:
        if self._commits and self._commits.only and not self._listener.is_in_turn:
            await self._command(listen.Call(type="start_turn"))

    async def close_turn(self, *, keep: bool) -> None:
        await self._command(listen.SetTimings(revise_s=0))  # or what follows would bring this turn back
        ended = self._obey(listen.Call(type="end_turn"))
        events, padded_s = await self.worker.analysing.run(self._listener.finish_turn)
        events = ended + events
        if not keep:
            dropped: dict[str, Any] = {"type": "turn_dropped", "reason": "cleared"}
            events = [event for event in events if event.type not in ("turn_audio", "turn_pause")]
            events = [dataclasses.replace(event, **dropped) if event.utterance else event for event in events]
        await self._tell(events)
        commits = self._commits or Commits()
        self._commits = commits.but(padded_s=commits.padded_s + padded_s)

    def detect_turns(self, settings: realtime.SessionSettings) -> realtime.TurnDetection | None:
        if wanted := settings.turn_detection:
            self._obey(listen.SetTimings(pause_ms=wanted.silence_duration_ms, pre_roll_ms=wanted.prefix_padding_ms))
        if "turn_detection" in settings.model_fields_set:
            self._commits = (self._commits or Commits()).but(only=not wanted)
        listener = self.source.pipe
        now = realtime.TurnDetection(silence_duration_ms=listener.pause_ms, prefix_padding_ms=listener.pre_roll_ms)
        return None if self._commits and self._commits.only else now

    async def _tell(self, events: Events) -> None:
        for answer in self.answers(events):
            await self.send(answer)

    async def _command(self, command: Command) -> None:
        is_slow = isinstance(command, listen.Played)
        await self._tell(await self.worker.analysing.run(self._obey, command) if is_slow else self._obey(command))

    def _obey(self, command: Command) -> Events:
        second = self.source.input_bytes // self.source.bytes_per_s
        counts = not isinstance(command, listen.Played) or len(command.audio) < _LEAST_PLAYED
        self._second, self._commands_in_second = second, counts + self._commands_in_second * (second == self._second)
        if self._commands_in_second > _MAX_COMMANDS_PER_S:
            raise ServiceError("over_limit", f"over {_MAX_COMMANDS_PER_S} commands came within one second of audio")
        if self.source.input_bytes:
            self._early = []
        elif command.type == "interrupted":
            self._early = [early for early in self._early if early.type != "played"]
        else:
            self._early.append(command)
        return self._listener.obey(command)
