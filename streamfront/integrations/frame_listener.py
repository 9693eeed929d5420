"""The listener as frameworks want it: frames of 16-bit audio in, and out what their recognisers may hear, with cues."""

from collections.abc import Iterable, Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.pcm import to_floats, to_int16
from streamfront.audio.resample import resampler_for
from streamfront.errors import ConfigError
from streamfront.integrations.frame_cleaner import Reference
from streamfront.integrations.playout import Playout
from streamfront.listener import Listener
from streamfront.turns.events import ListenerEvent

Cue = Literal["interrupt", "speech", "pause", "end"]
"""Stop the reply; a request begins or goes on; it has paused; it is over."""
Step = ListenerEvent | Cue | bytes

_PIECE_S = 0.1  # some recognisers refuse a longer message


class FrameListener:
    """Gives a recogniser each request's audio once, as mono at the frames' rate, and silence at all other times.

    A framework cannot take a turn back, and any transcript stops its reply. So speech over a reply, or in a pause, is
    held until the listener says that it counts.
    """

    def __init__(self, config: Any = None, **options: Any) -> None:
        if fixed := options.keys() & {"sample_rate", "encoding", "live_audio"}:
            raise ConfigError(f"the framework sets {min(fixed)}; leave it out")
        self._rate = options.get("analysis_rate", 16_000)
        # The frames' rate is not known yet, and may change. They are resampled here, so that one listener lasts.
        self.listener = Listener(config, sample_rate=self._rate, live_audio=True, **options)
        self.playout = Playout() if options.get("echo") else None
        self._reference = self.playout and Reference(self.listener, self.playout)
        self._held: list[NDArray[np.float32]] = []
        self.state: Literal["idle", "speech", "pause"] = "idle"
        """As the cues so far have left it."""
        self._may_speak = False
        self._adapt(self._rate, 1)

    def hear(self, frame: bytes, rate: int, channels: int) -> Iterator[Step]:
        """What follows from one frame, in order."""
        if (rate, channels) != self._format:
            self._adapt(rate, channels)
        samples = to_floats(frame, "s16le")
        samples = samples if channels == 1 else samples.reshape(-1, channels).T
        samples = (self._incoming.push(samples) if self._incoming else samples).T
        if self._reference:
            self._reference.catch_up()
        yield from self._follow(self.listener.push(samples))
        if self.state != "speech":  # a streaming recogniser finishes its words only when more audio comes
            yield from self._pcm(np.zeros(len(samples), np.float32))

    def finish(self) -> Iterator[Step]:
        """End any open turn, and be ready for another stream."""
        yield from self._follow(self.listener.flush())
        yield from self._end()
        self.listener.reset()

    def _adapt(self, rate: int, channels: int) -> None:
        self._format = rate, channels
        self._incoming, self._outgoing = resampler_for(rate, self._rate, channels), resampler_for(self._rate, rate, 1)

    def _follow(self, events: Iterable[ListenerEvent]) -> Iterator[Step]:
        for event in events:
            if event.type == "turn_audio" and event.audio is not None:
                self._held.append(event.audio)
                yield from self._release()
                continue
            yield event
            if event.type == "interruption" or (event.type == "wake" and event.word):
                yield "interrupt"
            match event.type:
                case "turn_start":
                    self._held, self._may_speak = self._held if event.revises else [], True
                case "turn_resume":
                    self._may_speak = True
                case "interruption":
                    yield from self._release(over_a_reply=True)
                case "turn_pause":
                    self._may_speak = True
                    yield from self._release(over_a_reply=True)
                    yield from self._pause()
                case "turn_dropped":
                    self._held = []
                    # The recogniser may have had the wake word. It joins the request, and is not answered alone.
                    yield from self._pause() if event.reason == "wake_word" else self._end()
                case "turn_end" | "sleep":
                    yield from self._end()

    def _release(self, over_a_reply: bool = False) -> Iterator[Step]:
        is_playing = self.listener.replying or self.listener.announcing
        if self.state != "speech" and self._may_speak and (over_a_reply or not is_playing):
            self.state = "speech"
            yield "speech"
        while self.state == "speech" and self._held:
            yield from self._pcm(self._held.pop(0))

    def _pause(self) -> Iterator[Step]:
        self._may_speak = False
        if self.state == "speech":
            self.state = "pause"
            yield "pause"

    def _end(self) -> Iterator[Step]:
        yield from self._pause()
        if self.state == "pause":
            self.state = "idle"
            yield "end"

    def _pcm(self, samples: NDArray[np.float32]) -> Iterator[bytes]:
        pcm = to_int16(self._outgoing.push(samples) if self._outgoing else np.ascontiguousarray(samples))
        piece = round(_PIECE_S * self._format[0])
        return (pcm[start : start + piece].tobytes() for start in range(0, len(pcm), piece))
