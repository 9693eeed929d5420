"""From audio to the events of a LiveKit `VADStream`, under options that may change on the way."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pydantic import Field

from streamfront.audio.tape import Tape
from streamfront.core.config import Config
from streamfront.core.events import Event, speech_events
from streamfront.core.plan import plan_for
from streamfront.core.settings import Settings
from streamfront.errors import needs_extra
from streamfront.pipeline import Pipeline
from streamfront.segmenter import with_endpointer

with needs_extra("livekit"):
    from livekit import rtc
    from livekit.agents.vad import VADEvent, VADEventType

WINDOW_S = 0.02


class _Options(Settings):
    """By LiveKit's names. `None` leaves one to the config's endpointer."""

    min_speech_duration: float | None = None
    min_silence_duration: float | None = None
    activation_threshold: float | None = None
    deactivation_threshold: float | None = None
    prefix_padding_duration: float = Field(ge=0, le=10)
    max_buffered_speech: float = Field(gt=0, le=3600)


class Tuning:
    """A config that gives `speech`, with LiveKit's options applied to it and checked."""

    def __init__(self, config: Config, **options: Any) -> None:
        self.options = given = _Options(**options)
        end_below = given.deactivation_threshold
        if end_below is None and given.activation_threshold is not None:
            end_below = 0.6 * given.activation_threshold
        self.config, self.endpointer = with_endpointer(
            config,
            start_ms=given.min_speech_duration and 1000 * given.min_speech_duration,
            end_ms=given.min_silence_duration and 1000 * given.min_silence_duration,
            start_above=given.activation_threshold,
            end_below=end_below,
        )
        plan_for(self.config, 16_000)  # which compiles nothing

    def but(self, changes: Mapping[str, float]) -> Tuning:
        return Tuning(self.config, **{**dict(self.options), **changes})


class Segment:
    """The audio between two flushes, as LiveKit's events."""

    def __init__(self, tuning: Tuning, rate: int, channels: int) -> None:
        self.format = self._rate, self._channels = rate, channels
        self._tuning = tuning
        self._pipe = Pipeline(tuning.config, sample_rate=rate, channels=channels)
        self._audio = Tape((self._channels,), np.int16)
        self._analysed = 0
        self._speaking = False
        self._changed = 0.0  # when the present speech or silence began
        self._voiced = self._unvoiced = self._probability = 0.0
        self._full: list[rtc.AudioFrame] = []  # the speech, once it has reached `max_buffered_speech`

    @property
    def _now(self) -> float:
        return self._analysed / self._rate

    def retune(self, tuning: Tuning) -> None:
        """Go on under other options. They change no array of the pipeline's, so its state stays."""
        if tuning is not self._tuning:
            self._tuning = tuning
            self._pipe._retune(tuning.config)

    def push(self, frame: rtc.AudioFrame) -> Iterator[VADEvent]:
        self._audio.append(np.frombuffer(frame.data, np.int16).reshape(-1, self._channels))
        window = round(WINDOW_S * self._rate)
        while self._audio.end - self._analysed >= window:
            yield from self._analyse(window)

    def finish(self) -> Iterator[VADEvent]:
        if self._audio.end > self._analysed:
            yield from self._analyse(self._audio.end - self._analysed)
        yield from map(self._change, speech_events(self._pipe.flush().events))

    def _analyse(self, length: int) -> Iterator[VADEvent]:
        began = time.perf_counter()
        samples = self._audio.between(self._analysed, self._analysed + length)
        frames = self._pipe.push(samples)
        self._analysed += length
        hop_s = self._pipe.layout.grid.hop_s
        threshold = self._tuning.endpointer.end_below if self._speaking else self._tuning.endpointer.start_above
        source = self._tuning.endpointer.source
        for self._probability in frames[source if source in frames else "speech"].tolist():
            voiced = self._probability >= threshold
            self._voiced, self._unvoiced = (self._voiced + hop_s, 0.0) if voiced else (0.0, self._unvoiced + hop_s)
        lasted = self._now - self._changed
        yield self._event(
            VADEventType.INFERENCE_DONE,
            speech_duration=lasted if self._speaking else 0.0,
            silence_duration=0.0 if self._speaking else lasted,
            frames=[self._frame(samples)],
            probability=self._probability,
            inference_duration=time.perf_counter() - began,
        )
        yield from map(self._change, speech_events(frames.events))
        self._forget()

    def _change(self, event: Event) -> VADEvent:
        self._speaking = event.type == "speech_start"
        began = event.time if self._speaking else self._changed
        speech, self._full = self._full or self._speech_from(began), []
        self._changed = event.time
        return self._event(
            VADEventType.START_OF_SPEECH if self._speaking else VADEventType.END_OF_SPEECH,
            speech_duration=(self._now if self._speaking else event.time) - began,
            silence_duration=0.0 if self._speaking else max(self._now - event.time, 0.0),
            frames=speech,
        )

    def _forget(self) -> None:
        if self._speaking and not self._full:
            if self._now - self._changed < self._tuning.options.max_buffered_speech:
                return
            self._full = self._speech_from(self._changed)
        undecided_s = (
            self._tuning.endpointer.onset_ms + self._pipe.latency_ms
        ) / 1000 + 2 * self._pipe.layout.grid.hop_s
        self._audio.forget(round((self._now - undecided_s - self._tuning.options.prefix_padding_duration) * self._rate))

    def _speech_from(self, start: float) -> list[rtc.AudioFrame]:
        first = round((start - self._tuning.options.prefix_padding_duration) * self._rate)
        return [self._frame(self._audio.between(first, self._analysed))]

    def _frame(self, samples: Any) -> rtc.AudioFrame:
        return rtc.AudioFrame(samples.tobytes(), self._rate, self._channels, len(samples))

    def _event(self, kind: VADEventType, **fields: Any) -> VADEvent:
        return VADEvent(
            type=kind,
            samples_index=round(self._now * self._pipe.format.analysis_rate),
            timestamp=self._now,
            speaking=self._speaking,
            raw_accumulated_speech=self._voiced,
            raw_accumulated_silence=self._unvoiced,
            **fields,
        )
