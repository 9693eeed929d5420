"""What a client keeps so that it can resume: the latest snapshot, the audio since, and what it has had."""

import asyncio

from streamfront.protocol import ServiceError, Snapshot


class Replay:
    """Positions count bytes, commands, frames and events from the start of the stream."""

    def __init__(self) -> None:
        self.snapshot: Snapshot | None = None
        self.audio = bytearray()
        self.commands: list[tuple[int, str]] = []
        """A listener's, each with the count of bytes before it."""
        self.audio_start = self.commands_start = self.frames_had = self.events_had = 0
        self._events_at_snapshot = self._next_event = 0
        self.ended, self.changed = False, asyncio.Event()

    def notify(self) -> None:
        """Wake all that wait for `changed`."""
        self.changed.set()
        self.changed.clear()

    @property
    def reached(self) -> str:
        """How far the stream has come, for an error."""
        frames = self.frames_had
        return f"the stream ends after frame {frames - 1}" if frames else f"{self.events_had} events came"

    @property
    def audio_end(self) -> int:
        return self.audio_start + len(self.audio)

    def audio_from(self, position: int, most: int) -> bytes:
        return bytes(self.audio[position - self.audio_start : position - self.audio_start + most])

    def command(self, number: int) -> tuple[int, str] | None:
        return next(iter(self.commands[number - self.commands_start :]), None)

    def keep(self, snapshot: Snapshot) -> None:
        if not self.audio_start <= snapshot.input_bytes <= self.audio_end:
            raise ServiceError("bad_message", "the server's snapshot covers audio that this stream does not have")
        del self.audio[: snapshot.input_bytes - self.audio_start]
        del self.commands[: (snapshot.commands or 0) - self.commands_start]
        self.commands_start = snapshot.commands or 0
        self.snapshot, self.audio_start, self._events_at_snapshot = snapshot, snapshot.input_bytes, self._next_event

    def rewind(self) -> None:
        """Expect all that followed the snapshot again."""
        self._next_event = self._events_at_snapshot

    def is_new_event(self) -> bool:
        """Count an event that has come, and say whether it comes for the first time."""
        self._next_event += 1
        is_new, self.events_had = self._next_event > self.events_had, max(self._next_event, self.events_had)
        return is_new
