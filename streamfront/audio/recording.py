"""A whole recording, in a file or in memory, read in blocks as a pipeline would hear it."""

import itertools
import logging
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.channels.mixer import Mixer
from streamfront.audio.pcm import Chunk, Decoder
from streamfront.audio.reference.alignment import paired
from streamfront.audio.reference.columns import picked_channels
from streamfront.audio.resample import Resampler
from streamfront.core.audio_format import MAX_ECHO_DELAY_MS, AudioFormat, ChannelChoice
from streamfront.errors import ConfigError

Blocks = Iterator[NDArray[np.float32]]

BLOCK = 1 << 16


class Recording:
    """Base of `AudioFile` and `InMemory`. Use it in a `with` block."""

    name: str
    sample_rate: int
    channels: int
    length: int | None
    """The samples that it claims to have, if it claims a number. Only `blocks` finds the true one."""
    is_live = False
    """Whether it arrives as it is recorded, so that reading ahead would hold the output up."""

    @property
    def duration_s(self) -> float | None:
        """`length`, in seconds."""
        return None if self.length is None else self.length / self.sample_rate

    def blocks(self, length: int = BLOCK) -> Blocks:
        """The samples, as `(n, channels)` arrays at full scale 1.0, with `n` up to `length`."""
        raise NotImplementedError

    def note(self, text: str) -> None:
        """Warn of something about the audio."""
        logging.getLogger("streamfront").warning("warning: %s", text)

    def report(self) -> None:
        """Give any warning that waits for the end of the blocks."""

    def mono(self, channel: int | None = None, length: int = BLOCK) -> Blocks:
        """One channel, or else the mix of them all."""
        return self.heard(ChannelChoice(channel=channel), length)

    def chosen(self, choice: ChannelChoice) -> AudioFormat:
        """Its format under this choice of channels. One that does not fit it is refused, by its name."""
        if self.channels == 1 and choice.references:
            raise ConfigError(f"{self.name}: it is mono, so it has no reference channel beside the microphone's")
        if (last := max((*choice.named, *choice.references), default=0)) >= self.channels:
            raise ConfigError(f"{self.name}: it has no channel {last}, only {self.channels}, counted from 0")
        try:
            return choice.applied_to(self.channels)
        except ConfigError as error:
            raise ConfigError(f"{self.name}: {error}") from None

    def stream_options(self, choice: ChannelChoice, reference: "Recording | None" = None) -> dict[str, Any]:
        """The options of a stream that takes what `heard` gives."""
        picked = picked_channels(len(choice.references) or reference_columns(reference), self.chosen(choice).arrayed)
        return {"sample_rate": self.sample_rate, **choice.picked, **picked}

    def heard(
        self, choice: ChannelChoice, length: int = BLOCK, *, reference: "Recording | None" = None, keep: bool = False
    ) -> Blocks:
        """The blocks as a pipeline would hear them: mono or an array's columns, and then a reference's one or two.

        The reference is in its own channels, or is another recording. One that is out of the canceller's reach is
        aligned. With `keep`, each of the microphone's own channels comes between a mix and the reference.
        """
        audio, references, blocks = self.chosen(choice), list(choice.references), self.blocks(length)
        if references:
            blocks, beside = itertools.tee(blocks)
            played: Blocks = (block[:, references] for block in beside)
        microphone = self._microphone(blocks, audio, keep)
        if reference:
            played = reference._resampled(self.sample_rate, reference_columns(reference))
        if reference or references:
            is_live = self.is_live or (reference and reference.is_live)
            most_ms = None if is_live else choice.max_echo_delay_ms or MAX_ECHO_DELAY_MS
            columns = len(references) or reference_columns(reference)
            microphone = paired(microphone, played, self.sample_rate, most_ms, columns)
        return (block[:, 1:] for block in microphone) if audio.array else microphone

    def close(self) -> None:
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _microphone(self, blocks: Blocks, audio: AudioFormat, keep: bool) -> Blocks:
        """The mix, and after it any channels that are kept. An array's only aligns the reference, and finds faults."""
        used = list(audio.microphones)
        mixer = Mixer(used, self.sample_rate, self.note) if len(used) > 1 else None
        own = [number for number in range(self.channels) if keep and number not in audio.references]
        kept = [*range(max(used) + 1)] if audio.array else own
        for block in blocks:
            mixed = mixer.mix(np.ascontiguousarray(block.T[used], np.float32)) if mixer else block[:, used[0]]
            yield np.column_stack([mixed, block[:, kept]]) if kept else mixed

    def _resampled(self, sample_rate: int, columns: int) -> Blocks:
        blocks = self.blocks() if columns == 2 else (block[:, None] for block in self.mono())
        converted = resampled(blocks, self.sample_rate, sample_rate, columns)
        return converted if columns == 2 else (block[:, 0] for block in converted)


def resampled(blocks: Blocks, rate: int, new_rate: int, channels: int) -> Blocks:
    """Blocks of `(n, channels)` at another rate."""
    if rate == new_rate:
        yield from blocks
        return
    resamplers = [Resampler(rate, new_rate) for _ in range(channels)]
    for block in blocks:
        yield np.column_stack([resampler.push(column) for resampler, column in zip(resamplers, block.T, strict=True)])
    yield np.column_stack([resampler.flush() for resampler in resamplers])


def reference_columns(reference: Recording | None) -> int:
    """A reference stays in stereo if it has two channels, and is otherwise mixed down."""
    return 0 if reference is None else 2 if reference.channels == 2 else 1


class InMemory(Recording):
    """Samples in any form that a pipeline takes. They are checked at once."""

    def __init__(self, samples: Chunk, audio: AudioFormat) -> None:
        self.name, self.sample_rate, self.channels = "the audio", audio.sample_rate, audio.channels
        self._columns = Decoder(audio).decode_apart(samples)
        self.length = len(self._columns)

    def blocks(self, length: int = BLOCK) -> Blocks:
        return (self._columns[start : start + length] for start in range(0, len(self._columns), length))


class Excerpt(Recording):
    """The part of a recording between two times, in seconds."""

    def __init__(self, whole: Recording, start: float | None, end: float | None) -> None:
        for name, time in (("start", start), ("end", end)):
            if time is not None and not (isinstance(time, int | float | np.number) and 0 <= time < 1e12):
                raise ConfigError(f"{name} is {time!r}: should be a time in seconds, from 0")
        if end is not None and end <= (start or 0):
            raise ConfigError(f"end ({end:g} s) must come after start ({start or 0:g} s)")
        self._whole, self.name, self.is_live = whole, whole.name, whole.is_live
        self.sample_rate, self.channels, self.length = whole.sample_rate, whole.channels, None
        self._first = round((start or 0) * self.sample_rate)
        self._last = 1 << 62 if end is None else round(end * self.sample_rate)

    def note(self, text: str) -> None:
        self._whole.note(text)

    def blocks(self, length: int = BLOCK) -> Blocks:
        at = 0
        for block in self._whole.blocks(length):
            if len(part := block[max(self._first - at, 0) : self._last - at]):
                yield part
            if (at := at + len(block)) >= self._last:
                break
        self._whole.report()
        if self._first and at <= self._first:
            seconds = self._first / self.sample_rate, at / self.sample_rate
            raise ConfigError(f"start is {seconds[0]:g} s, but {self.name} lasts only {seconds[1]:.3f} s")
