"""Whole recordings in one call."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.containers.identify import SEARCH_BYTES, locate
from streamfront.audio.decoding.files import AudioFile, Blocks, Source, name_of
from streamfront.audio.pcm import Chunk, Decoder, holds_numbers
from streamfront.audio.reference import paired, picked_channels
from streamfront.cleaner import Cleaner
from streamfront.core.audio_format import MAX_CHANNELS, AudioFormat
from streamfront.core.frames import Frames
from streamfront.errors import AudioError, ConfigError
from streamfront.pipeline import Pipeline
from streamfront.presets import DEFAULT_PRESET, ConfigLike
from streamfront.utterance import Utterance

Reference = Source | Chunk | AudioFile

_STORED = "sample_rate", "encoding", "channels"


def extract(audio: Source | Chunk, config: ConfigLike = DEFAULT_PRESET, **options: Any) -> Frames:
    """All the frames of a file, of a file's bytes, or of samples in memory. The options are `Pipeline`'s.

    A file gives its own `sample_rate` and `channels`, and an `(n, channels)` array its `channels`.
    Bytes with no header are raw PCM, and so is a file with none if `sample_rate` is given.

    >>> extract(np.zeros(8000), "cochleagram", sample_rate=8000)["features"].shape
    (98, 32)
    """
    if _is_a_file(audio):
        with _open(audio, options) as file:
            return Frames.concatenate(frames_of(file, config, **options))
    pipe = Pipeline(config, **_with_channels(audio, options))
    frames, last = pipe.push(cast(Chunk, audio)), pipe.flush()
    return Frames.concatenate([frames, last]) if len(last) or last.events else frames


def frames_of(file: AudioFile, config: ConfigLike = DEFAULT_PRESET, **options: Any) -> Iterator[Frames]:
    """A file's frames a block at a time, in bounded memory."""
    blocks, options = _blocks_and_options(file, options)
    pipe = Pipeline(config, **options)
    yield from map(pipe.push, blocks)
    yield pipe.flush()


def clean(
    audio: Source | Chunk, config: ConfigLike = "clean", *, reference: Reference | None = None, **options: Any
) -> NDArray[np.float32]:
    """A file, or samples in memory, with the noise taken out: mono, at the input's rate and length, in step with it.

    It takes what `extract` takes. The options are `Cleaner`'s.

    `reference` is what the loudspeaker was given, from the same moment on, and its echo is taken out too. It may have
    any length and channels. A file may have any rate; samples in memory are taken to be at the microphone's.

    >>> clean(np.zeros(4410), "clean-asr", sample_rate=44_100).shape
    (4410,)
    """
    if _is_a_file(audio):
        with _open(audio, options) as file:
            return np.concatenate(list(cleaned_blocks(file, config, reference=reference, **options)))
    chunk, options = cast(Chunk, audio), _with_channels(audio, options)
    if reference is None:
        return np.concatenate(list(_cleaned([chunk], config, options)))
    microphone = Decoder(_format_in(options)).decode(chunk)
    return np.concatenate(list(_cleaned_of_echo([microphone], reference, config, options)))


def cleaned_blocks(
    file: AudioFile, config: ConfigLike = "clean", *, reference: Reference | None = None, **options: Any
) -> Blocks:
    """A file's cleaned audio a block at a time, in bounded memory."""
    blocks, picked = _blocks_and_options(file, options)
    if reference is None:
        yield from _cleaned(blocks, config, picked)
    else:
        yield from _cleaned_of_echo(blocks, reference, config, picked, may_be_raw="sample_rate" in options)


def segment(audio: Source | Chunk, config: ConfigLike = DEFAULT_PRESET, **options: Any) -> list[Utterance]:
    """The utterances of a recording. It takes what `extract` takes, and the options are `Segmenter`'s.

    >>> segment(np.zeros(8000), sample_rate=8000, pause_ms=600)
    []
    """
    if not _is_a_file(audio):
        return _utterances([cast(Chunk, audio)], config, _with_channels(audio, options))
    with _open(audio, options) as file:
        blocks, options = _blocks_and_options(file, options)
        return _utterances(blocks, config, options)


def _utterances(chunks: Iterable[Chunk], config: ConfigLike, options: dict[str, Any]) -> list[Utterance]:
    from streamfront.segmenter import Segmenter  # whose stages `extract` has no need to import

    segmenter = Segmenter(config, **options)
    found = [item for chunk in chunks for item in segmenter.push(chunk)] + segmenter.flush()
    return [item for item in found if isinstance(item, Utterance)]


def _cleaned(chunks: Iterable[Chunk], config: ConfigLike, options: dict[str, Any]) -> Blocks:
    cleaner = Cleaner(config, **options)
    yield from map(cleaner.push, chunks)
    yield cleaner.flush()


def _cleaned_of_echo(
    microphone: Iterable[NDArray[np.float32]],
    reference: Reference,
    config: ConfigLike,
    options: dict[str, Any],
    may_be_raw: bool = False,
) -> Blocks:
    if options.get("reference_channel") is not None:
        raise ConfigError("give reference or reference_channel, not both")
    with _reference_blocks(reference, _format_in(options).but(**picked_channels(False)), may_be_raw) as played:
        yield from _cleaned(paired(microphone, played), config, options | picked_channels(True))


@contextmanager
def _reference_blocks(
    reference: Reference, raw: AudioFormat, may_be_raw: bool = False
) -> Iterator[Iterable[NDArray[np.float32]]]:
    """A reference in mono blocks at the rate of `raw`. That also describes bytes with no header, and perhaps a file."""
    if isinstance(reference, AudioFile):
        yield reference.mono_at(raw.sample_rate)
        reference.report()  # it may outlast the microphone
    elif _is_a_file(reference):
        source = cast(Source, reference)
        file = AudioFile(source, raw=raw if may_be_raw else None, name=name_of(source, "the reference"))
        with file, _reference_blocks(file, raw) as blocks:
            yield blocks
    elif isinstance(reference, int):
        raise ConfigError("reference is the audio that was played; to name a channel, give reference_channel")
    else:
        try:
            samples = Decoder(raw.but(**_with_channels(reference, {}))).decode(cast(Chunk, reference))
        except AudioError as error:
            raise AudioError(f"the reference: {error}") from None
        yield [samples]


def _format_in(options: dict[str, Any]) -> AudioFormat:
    return AudioFormat(**{name: options[name] for name in (*_STORED, "channel") if name in options})


def _is_a_file(audio: Source | Chunk) -> bool:
    if isinstance(audio, memoryview):
        return audio.ndim == 1 and not holds_numbers(audio) and locate(bytes(audio[:SEARCH_BYTES])) is not None
    if isinstance(audio, bytes | bytearray):
        return locate(bytes(audio[:SEARCH_BYTES])) is not None
    return isinstance(audio, str | os.PathLike) or hasattr(audio, "read")


def _open(audio: Source | Chunk, options: dict[str, Any]) -> AudioFile:
    stated = {name: options[name] for name in _STORED if name in options}
    return AudioFile(cast(Source, audio), raw=AudioFormat(**stated) if "sample_rate" in stated else None)


def _blocks_and_options(file: AudioFile, options: dict[str, Any]) -> tuple[Blocks, dict[str, Any]]:
    """The samples that the options pick from a file, and the options for a stream of those."""
    for name, actual in (("sample_rate", file.sample_rate), ("channels", file.channels)):
        if options.get(name, actual) != actual:
            raise ConfigError(f"{name} is {options[name]}, but {file.name} has {actual}; leave it out")
    channel, reference_channel = options.get("channel"), options.get("reference_channel")
    stream = {"sample_rate": file.sample_rate, **picked_channels(reference_channel is not None)}
    return file.heard(channel, reference_channel), options | stream


def _with_channels(audio: Source | Chunk, options: dict[str, Any]) -> dict[str, Any]:
    """An array's shape gives its channels. One that lies on its side is left for the stream to refuse."""
    is_array = isinstance(audio, np.ndarray) or (isinstance(audio, memoryview) and holds_numbers(audio))
    if is_array and len(shape := np.shape(audio)) == 2:  # type: ignore[arg-type]
        return {"channels": shape[1] if shape[1] <= MAX_CHANNELS else min(shape[0], 2) or 1, **options}
    return options
