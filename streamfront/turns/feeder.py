"""Runs a listener's pipeline in blocks whose places depend on nothing but the stream, and records what it gives."""

from collections.abc import Collection, Iterator

import numpy as np

from streamfront.audio.pcm import Chunk
from streamfront.audio.tape import Tape
from streamfront.core.frames import Frames, Layout
from streamfront.pipeline import Pipeline
from streamfront.presets.outputs import last_of
from streamfront.stages.noise.speech_snr import SpeechSnr
from streamfront.turns.recorder import Recorder

_BLOCK_S = 0.03
_AUDIBLE = 0.003  # -50 dBFS


class Feeder:
    """`outputs` are the signals of an utterance's frames, besides `speech`."""

    def __init__(self, pipe: Pipeline, outputs: Collection[str]) -> None:
        layout, meter, given = pipe.layout, last_of(SpeechSnr, pipe.config.stages), {"speech", *outputs}
        shapes = {name: shape for name, shape in layout.shapes.items() if name != "audio" or name in given}
        self.pipe, self.block = pipe, round(_BLOCK_S * pipe.format.sample_rate)
        self.recorder = Recorder(Layout(layout.grid, shapes), given, meter.source, meter.noise, layout.grid.rate)
        self._waiting = Tape((rows,) if (rows := pipe._input.rows) > 1 else ())
        self._references, self.is_playing = len(pipe._input.decoded.references), False
        """Whether the reference held sound in the last block."""
        self.tapes = [self._waiting, self.recorder.audio, *self.recorder.signals.values()]
        """All that it holds: the input that fills no block yet, the audio, and then each signal."""

    @property
    def position(self) -> int:
        """The frame that the input has reached."""
        pairing = self.pipe._input.pairing
        unpaired = pairing.microphone.end - pairing.microphone.start if pairing else 0
        return max(self.recorder.frame_at((self._waiting.end + unpaired) / self.pipe.format.sample_rate), 0)

    def take(self, chunk: Chunk) -> None:
        self._waiting.append(self.pipe._input.push(chunk).T)

    def blocks(self) -> Iterator[Frames]:
        """The frames of each whole block that waits."""
        while self._waiting.end - self._waiting.start >= self.block:
            yield self._analyse(self._waiting.start + self.block)

    def flush(self) -> Iterator[Frames]:
        self._waiting.append(self.pipe._input.flush().T)
        yield self._analyse(self._waiting.end)
        self.recorder.ended = True
        yield self._record(self.pipe.flush())

    def _analyse(self, end: int) -> Frames:
        rows = np.ascontiguousarray(self._waiting.between(0, end).T)
        self.is_playing = bool(self._references and np.abs(rows[1 : 1 + self._references]).max(initial=0) > _AUDIBLE)
        frames = self.pipe._push_decoded(rows)
        self._waiting.forget(end)
        return self._record(frames)

    def _record(self, frames: Frames) -> Frames:
        recorder, audio = self.recorder, frames["audio"].ravel()
        if recorder.ended:  # the last frames reach past the input
            audio = audio[: max(self.pipe._engine.received - recorder.audio.end, 0)]
        recorder.add(frames)
        recorder.audio.append(audio)
        return frames
