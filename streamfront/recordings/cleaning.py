"""Whole recordings with their noise and echo taken out, as arrays or as files."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.channels.linked import LinkedChannels
from streamfront.audio.decoding.files import AudioFile, Source
from streamfront.audio.recording import Blocks, Recording
from streamfront.audio.writers.atomic import atomic_file
from streamfront.audio.writers.sound import Write, check_format, sound_writer
from streamfront.cleaner import Cleaner
from streamfront.core.audio_format import ChannelChoice
from streamfront.errors import ConfigError
from streamfront.presets import ConfigLike
from streamfront.recordings.opening import Audio, heard, open_recording, open_reference, within_memory

_Samples = NDArray[np.float32]

_NOTHING = np.empty(0, np.float32)
_REHEARSED_S = 4
_TRUSTED_SAMPLES = 1 << 31  # of a header's claim


def clean(
    audio: Audio,
    config: ConfigLike = "clean",
    *,
    reference: Audio | Recording | None = None,
    keep_format: bool = False,
    offline: bool = False,
    **options: Any,
) -> _Samples:
    """A file, or samples in memory, with the noise taken out: mono, at the input's rate and length, in step with it.

    >>> clean(np.zeros(4410), "clean-asr", sample_rate=44_100).shape
    (4410,)

    Args:
        audio: What `extract` takes.
        config: As for `Cleaner`.
        reference: What the loudspeaker was given, whose echo is taken out too. It may have any length and channels, and
            may start up to 10 s earlier or later. A file may have any rate, and samples have the microphone's.
        keep_format: Give `(n, channels)` if there are several. All get the same gains, so the stereo image stays.
            With `array=True` the result is always mono.
        offline: Listen to the first seconds beforehand, so that they are cleaned as deeply as the rest.
        options: `Cleaner`'s, such as `max_attenuation_db` and `level_dbfs`.
    """
    with open_recording(audio, options) as recording, within_memory("use clean_file, or push blocks to a Cleaner"):
        blocks = cleaned_blocks(
            recording, config, reference=reference, keep_format=keep_format, offline=offline, **options
        )
        cleaned = _joined(blocks, min(recording.length or 0, _TRUSTED_SAMPLES))
    return cleaned[:, 0] if cleaned.shape[1:] == (1,) else cleaned


def clean_file(
    source: Source,
    destination: str | os.PathLike[str],
    config: ConfigLike = "clean",
    *,
    mono: bool = False,
    keep_format: bool = False,
    overwrite: bool = False,
    **options: Any,
) -> None:
    """Clean one file into another, in bounded memory. The file appears whole or not at all.

    It has the source's channels, type of sample, tags and permissions. With `array=True` it is mono.

    Args:
        source: A path, a file's bytes, or a binary file object.
        destination: Its suffix gives the format: wav, flac, ogg, mp3, m4a or opus.
        config: As for `Cleaner`.
        mono: Mix the channels down.
        keep_format: A destination with no suffix gets the source's container, and `channel` leaves no channel out.
        overwrite: Replace the destination if it exists.
        options: As for `clean`.
    """
    if (format := Path(destination).suffix.lower().removeprefix(".")) or not keep_format:
        check_format(format)
    for given in (source, options.get("reference")):
        is_there = isinstance(given, str | os.PathLike) and os.path.exists(given) and os.path.exists(destination)
        if is_there and os.path.samefile(given, destination):  # type: ignore[arg-type]
            raise ConfigError(f"{os.fspath(destination)} is an input, and the output would replace it")
    with open_recording(source, options) as file:
        if not isinstance(file, AudioFile):
            raise ConfigError("clean_file takes a file; for samples in memory, use clean")
        keep = keeps_channels(mono, keep_format, choice := ChannelChoice.among(options))
        channels = kept_channels(file, choice, keep)
        with (
            atomic_file(destination, overwrite=overwrite, like=file.status) as output,
            cleaned_writer(file, output, format, channels, live=not output.seekable()) as write,
        ):
            for block in cleaned_blocks(file, config, keep_format=keep, **options):
                write(block)


def cleaned_blocks(
    file: Recording,
    config: ConfigLike = "clean",
    *,
    reference: Audio | Recording | None = None,
    keep_format: bool = False,
    offline: bool = False,
    **options: Any,
) -> Blocks:
    """A recording's cleaned audio a block at a time, in bounded memory."""
    with open_reference(reference, file, options) as played:
        blocks, picked = heard(file, options, played, keep_format)
        channels = kept_channels(file, ChannelChoice.among(options), keep_format)
        cleaner = RecordingCleaner(Cleaner(config, **picked), channels, offline)
        yield from map(cleaner.push, blocks)
        yield cleaner.flush()
        if played:
            played.report()  # it may outlast the microphone


def keeps_channels(mono: bool, keep_format: bool, choice: ChannelChoice) -> bool:
    """Whether a cleaned file has its source's channels. One that was picked comes alone, unless the format is kept."""
    return not mono and (keep_format or choice.channel is None)


def kept_channels(recording: Recording, choice: ChannelChoice, keep_format: bool) -> int:
    """How many channels come out apart: none, or all of the microphone's. An array's beam is mono."""
    return recording.channels - len(choice.references) if keep_format and not choice.array else 0


class RecordingCleaner:
    """A `Cleaner` of what `Recording.heard` gives, with that many `channels` kept apart. See `clean` for `offline`."""

    def __init__(self, cleaner: Cleaner, channels: int, offline: bool) -> None:
        self._cleaner, self._channels, rate = cleaner, channels, cleaner.format.sample_rate
        self._linked = LinkedChannels(rate, channels) if channels > 1 else None
        self._opening: list[_Samples] | None = [] if offline else None
        self._rehearsed, self._unwanted = _REHEARSED_S * rate, 0

    def push(self, block: _Samples) -> _Samples:
        if self._opening is None:
            return self._finished(block, self._cleaner.push(self._mix_in(block)))
        self._opening.append(block)
        return self._rehearse() if sum(map(len, self._opening)) >= self._rehearsed else self._finished(None, _NOTHING)

    def flush(self) -> _Samples:
        parts = [self._rehearse()] if self._opening else []
        parts.append(self._finished(None, self._cleaner.flush()))
        return np.concatenate([*parts, self._linked.flush()] if self._linked else parts)

    def _rehearse(self) -> _Samples:
        opening, self._opening = np.concatenate(self._opening or ()), None
        rehearsal = self._mix_in(opening[: self._rehearsed])
        self._unwanted = len(rehearsal) - len(self._cleaner.push(rehearsal))
        return self.push(opening)

    def _mix_in(self, block: _Samples) -> _Samples:
        return np.delete(block, range(1, 1 + self._channels), axis=1) if self._channels else block

    def _finished(self, block: _Samples | None, cleaned: _Samples) -> _Samples:
        cleaned, self._unwanted = cleaned[self._unwanted :], max(self._unwanted - len(cleaned), 0)
        if not self._linked:
            return cleaned
        width = 1 + self._channels
        return self._linked.push(np.empty((0, width), np.float32) if block is None else block[:, :width], cleaned)


@contextmanager
def cleaned_writer(
    file: AudioFile, output: BinaryIO, format: str, channels: int, *, live: bool = False
) -> Iterator[Write]:
    """A `sound_writer` that stores this file's cleaned audio as the file is stored, and warns of what it cannot.

    With no `format`, the container is the file's too.
    """
    like = file.stored_format()
    with sound_writer(
        output, format or like.container, file.sample_rate, channels or 1, like, file.note, live
    ) as write:
        yield write
    file.report()


def _joined(blocks: Blocks, expected: int) -> _Samples:
    """As `np.concatenate`, which would need twice the memory."""
    first = next(blocks)
    joined, end = np.empty((max(expected, len(first)), *first.shape[1:]), np.float32), len(first)
    joined[:end] = first
    for block in blocks:
        if end + len(block) > len(joined):
            joined.resize((end + len(block) + end // 16, *first.shape[1:]), refcheck=False)
        joined[end : (end := end + len(block))] = block
    joined.resize((end, *first.shape[1:]), refcheck=False)
    return joined
