"""A link in LiveKit's chain of audio outputs that follows the playback, and changes nothing."""

from typing import Any

from streamfront.errors import needs_extra
from streamfront.integrations.playout import Playout

with needs_extra("livekit"):
    from livekit import rtc
    from livekit.agents.voice.io import (
        AudioOutput,
        AudioOutputCapabilities,
        PlaybackFinishedEvent,
        PlaybackProgressedEvent,
    )

_ROOM_QUEUE_S = 0.2  # a room's output throws this much away at a pause, and resumes past it


class Tap(AudioOutput):
    """A segment is captured faster than it is played, so it is kept until it ends, for a pause to come back to."""

    def __init__(self, output: AudioOutput, playout: Playout) -> None:
        super().__init__(label="Streamfront", capabilities=AudioOutputCapabilities(pause=True), next_in_chain=output)
        assert self.next_in_chain
        self._next, self._playout = self.next_in_chain, playout
        self._segment: list[rtc.AudioFrame] = []
        self._paused = False
        self._halted_at: float | None = None  # where in the segment a pause will resume
        self._next.on("playback_progressed", self._progressed)
        self._next.on("playback_finished", self._finished)

    @property
    def sample_rate(self) -> int | None:
        return self._next.sample_rate

    async def capture_frame(self, frame: rtc.AudioFrame) -> None:
        await self._next.capture_frame(frame)  # a room's waits here until someone listens
        await super().capture_frame(frame)
        self._segment.append(frame)
        if self._halted_at is None:
            self._playout.add(frame.data, frame.sample_rate, frame.num_channels)

    def flush(self) -> None:
        super().flush()
        self._next.flush()

    def clear_buffer(self) -> None:
        self._segment = []
        self._playout.cut()
        self._next.clear_buffer()

    def pause(self) -> None:
        super().pause()
        self._paused, waiting_s = True, self._playout.waiting_s
        # A room's output plays on until its next frame, and then says where it stopped.
        if self._halted_at is None and not (waiting_s and self._feeds_a_room()):
            self._halt(self._captured_s() - waiting_s)

    def resume(self) -> None:
        super().resume()
        position, self._halted_at, self._paused = self._halted_at, None, False
        if position is not None:
            self._play_from(position)

    def on_playback_finished(self, **event: Any) -> None:
        if self._pending_playback_count:  # a segment that began before the tap was put in is not its to report
            super().on_playback_finished(**event)

    def _progressed(self, event: PlaybackProgressedEvent) -> None:
        """A room's output reports only when a run of playback ends: at a pause, or when it ran dry."""
        if self._halted_at is None and self._feeds_a_room():
            position = event.offset + event.duration
            if self._paused:
                self._halt(min(position + _ROOM_QUEUE_S, self._captured_s()))
            else:
                self._play_from(position)

    def _finished(self, event: PlaybackFinishedEvent) -> None:
        if event.interrupted:
            self._playout.cut()
        self._segment, self._halted_at = [], 0.0 if self._paused else None

    def _halt(self, position: float) -> None:
        self._halted_at = position
        self._playout.cut()

    def _play_from(self, position: float) -> None:
        self._playout.cut()
        for frame in self._segment:
            skipped = max(round(position * frame.sample_rate), 0) * frame.num_channels
            self._playout.add(frame.data[skipped:], frame.sample_rate, frame.num_channels)
            position -= frame.duration

    def _captured_s(self) -> float:
        return sum(frame.duration for frame in self._segment)

    def _feeds_a_room(self) -> bool:
        sink = self._next
        while sink.next_in_chain:
            sink = sink.next_in_chain
        return sink.label == "RoomIO"
