"""Telling a stream whose voice to follow, and carrying a voice from one stream to another."""

from __future__ import annotations

import math
from numbers import Real
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront.core.engine import Engine
from streamfront.core.settings import Settings
from streamfront.core.snapshot import Envelope
from streamfront.errors import ConfigError, SnapshotError, StreamError
from streamfront.stages.voice import talker_tracker as tracker
from streamfront.stages.voice.speaker_network import EMBEDDING
from streamfront.stages.voice.talker_naming import name_voice
from streamfront.stages.voice.talker_place import LAST_WORDS, MAIN_PLACE
from streamfront.stages.voice.voice_statistics import LEAST_WEIGHT, STATISTICS, WEIGHT

_ENVELOPE = Envelope(b"SFVOIC", 1)
_JUST_NOW_S = 0.7  # an array's last words are those of speech that ended so lately


class _Voice(Settings):
    """A saved voice."""

    network: str | None
    """A digest of the weights that described it."""
    bands: int
    """How many bands the network heard. A voice sounds like another at another bandwidth."""
    embedding: tuple[Annotated[float, Field(ge=-1, le=1)], ...] = Field(min_length=EMBEDDING, max_length=EMBEDDING)
    weight: float = Field(ge=LEAST_WEIGHT / 2, le=100)


class Talker:
    """The voice that a stream's `foreground` follows. A `Pipeline` or a `Segmenter` gives it as `talker`.

    A call takes effect with the next audio that is pushed. The voice is part of the stream: a snapshot holds it, and
    `reset` forgets it. A match is no proof of identity, since a recording or a like voice passes too.
    """

    def __init__(self, engine: Engine) -> None:
        steps = [step for step in engine.plan.steps if step.key.endswith(".talker_tracker")]
        if not steps:
            raise ConfigError(
                "this stream follows no voice; ask for the output 'foreground' or 'talker', or endpoint on "
                "'foreground', with a config that has no stage 'foreground' of the first edition"
            )
        self._engine, self._step = engine, steps[-1]
        self._voices, self._status, self._history, _ = (
            engine.array(f"{self._step.key}/{name}") for name in tracker.State._fields
        )
        self._places = engine.array(f"{self._step.key}/places")
        bands, _, embedding, *_ = self._step.inputs
        self._bands = bands.signal.width if bands else 0
        self._network = embedding.signal.analysis.get("speaker_network.weights") if embedding else None

    def follow(self, start: float, end: float) -> bool:
        """Follow the voice that spoke between these times, in seconds of the stream, within the last 5 s.

        It no longer gives way to a nearer one, and speech that is going on counts as that voice's. Half a second is
        enough. Returns `False`, and changes nothing, if there was no speech.
        """
        return self._follow(start, end, is_known=False)

    def _follow(self, start: float, end: float, is_known: bool) -> bool:
        named = self._statistics(start, end)
        if named[WEIGHT] < LEAST_WEIGHT:
            return False
        name_voice(named, self._voices, self._status, self._step.design.coefficients["fitted"], is_known)
        self._places[MAIN_PLACE] = self._places[LAST_WORDS] * (end > self._now - _JUST_NOW_S)
        return True

    def forget(self) -> None:
        """Forget every voice. Whoever speaks next is heard, and the nearest becomes the main talker."""
        self._voices[:] = self._status[:] = self._places[MAIN_PLACE] = 0

    def save(self) -> bytes:
        """The main talker's voice, as about a kilobyte for `load`. It holds no audio, but it is personal data."""
        main = self._voices[tracker.MAIN].astype(np.float64)
        if main[WEIGHT] < LEAST_WEIGHT:
            raise StreamError("there is no voice to save: nobody has spoken yet")
        embedding = np.clip(main[:EMBEDDING] / main[WEIGHT], -1, 1).tolist()
        voice = {"network": self._network, "bands": self._bands, "embedding": embedding, "weight": main[WEIGHT]}
        return _ENVELOPE.seal(voice)

    def load(self, data: bytes) -> None:
        """Follow a voice that `save` gave, as after `follow`. Raises `SnapshotError` if it is not one."""
        if not _ENVELOPE.holds(data):
            raise SnapshotError("this is not a saved voice; give the bytes that Talker.save returned")
        voice, _ = _ENVELOPE.open(data, lambda document: _Voice(**document))
        if voice.network != self._network:
            raise SnapshotError("the voice was saved with another speaker network than this stream's; save it anew")
        if voice.bands != self._bands:
            raise SnapshotError("the voice was saved at an analysis_rate with another bandwidth than this stream's")
        self.forget()
        self._voices[tracker.MAIN, : WEIGHT + 1] = np.r_[voice.embedding, 1] * voice.weight
        self._status[tracker.HELD] = 1

    @property
    def _now(self) -> float:
        return self._engine.received / self._engine.plan.grid.rate

    def _statistics(self, start: float, end: float) -> NDArray[np.float32]:
        """The sum over the blocks of frames between two times."""
        if not all(isinstance(time, Real) and math.isfinite(time) for time in (start, end)) or start >= end:
            raise ConfigError(f"start and end are seconds of the stream, in that order, not {start!r} and {end!r}")
        grid, block = self._engine.plan.grid, self._step.design.coefficients["block"]
        now = self._now
        if start > now or start < now - tracker.HISTORY_S > 0:
            raise StreamError(
                f"start is {start:g} s, but the stream is at {now:.2f} s and keeps its last {tracker.HISTORY_S} s"
            )
        computed = max(grid.complete(self._engine.received) - self._step.delay, self._engine.emitted)
        blocks = -(-computed // block)
        first, last = (round(min(max(time, 0), now) / grid.hop_s / block) for time in (start, end))
        numbers = np.arange(max(first, blocks - len(self._history)), min(max(last, first + 1), blocks))
        return sum(self._history[numbers % len(self._history)], np.zeros(STATISTICS, np.float32))
