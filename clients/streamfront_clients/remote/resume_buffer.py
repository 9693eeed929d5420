"""What a client keeps so that it can resume: the latest snapshot, the audio since, and what it has had."""

import numpy as np

from streamfront import Event, Frames
from streamfront.core.frames import Layout
from streamfront.protocol import ServiceError, Snapshot


class Replay:
    """Positions count bytes, frames and events from the start of the stream."""

    def __init__(self) -> None:
        self.snapshot: Snapshot | None = None
        self.audio = bytearray()
        self.audio_start = 0
        self.next_frame = 0
        self._events_had = self._events_at_snapshot = self._next_event = 0
        self._new_events: list[Event] = []

    @property
    def audio_end(self) -> int:
        return self.audio_start + len(self.audio)

    def audio_from(self, position: int, most: int) -> bytes:
        return bytes(self.audio[position - self.audio_start : position - self.audio_start + most])

    def keep(self, snapshot: Snapshot) -> None:
        if not self.audio_start <= snapshot.input_bytes <= self.audio_end:
            raise ServiceError("bad_message", "the server's snapshot covers audio that this stream does not have")
        del self.audio[: snapshot.input_bytes - self.audio_start]
        self.snapshot, self.audio_start, self._events_at_snapshot = snapshot, snapshot.input_bytes, self._next_event

    def rewind(self) -> None:
        """Expect all that followed the snapshot again."""
        self._next_event = self._events_at_snapshot

    def note(self, event: Event) -> None:
        self._next_event += 1
        if self._next_event > self._events_had:
            self._events_had += 1
            self._new_events.append(event)

    def new_part(self, frames: Frames) -> Frames:
        """`frames` without those that have come before, and with the new events that preceded them."""
        repeated = self.next_frame - frames.start
        if repeated < 0:
            raise ServiceError("bad_message", f"the server skipped from frame {self.next_frame} to {frames.start}")
        block = np.concatenate([frames[name][repeated:].ravel() for name in frames]) if repeated else frames.block
        part = Frames(frames.layout, block, self.next_frame, self._new_events)
        self.next_frame += len(part)
        self._new_events = []
        return part

    def no_frames(self, layout: Layout) -> Frames:
        return Frames(layout, np.empty(0, np.float32), self.next_frame)
