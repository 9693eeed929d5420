"""From whatever a caller gives as audio to a `Recording`, and to the options of a stream of it."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, cast

import numpy as np

from streamfront.audio.containers.identify import SEARCH_BYTES, locate
from streamfront.audio.decoding.files import AudioFile, Source, name_of
from streamfront.audio.pcm import Chunk, holds_numbers
from streamfront.audio.recording import Blocks, InMemory, Recording
from streamfront.core.audio_format import MAX_CHANNELS, AudioFormat, ChannelChoice
from streamfront.errors import AudioError, ConfigError

Audio = Source | Chunk
Options = Mapping[str, Any]

_STORED = "sample_rate", "encoding", "channels"


def is_a_file(audio: Audio) -> bool:
    if isinstance(audio, memoryview):
        return audio.ndim == 1 and not holds_numbers(audio) and locate(bytes(audio[:SEARCH_BYTES])) is not None
    if isinstance(audio, bytes | bytearray):
        return locate(bytes(audio[:SEARCH_BYTES])) is not None
    return isinstance(audio, str | os.PathLike) or hasattr(audio, "read")


def open_recording(audio: Audio, options: Options) -> Recording:
    if is_a_file(audio):
        raw = _stored_format(options) if "sample_rate" in options else None
        return AudioFile(cast(Source, audio), raw=raw, track=options.get("track"))
    options = described(audio, options)
    picked = {name: options.get(name) for name in ("channel", "reference_channel")}
    return InMemory(cast(Chunk, audio), _stored_format(options).but(**picked))


@contextmanager
def open_reference(
    reference: Audio | Recording | None, microphone: Recording, options: Options
) -> Iterator[Recording | None]:
    """A recording of what was played. Without a header, it is taken to have the microphone's rate and encoding."""
    if reference is not None and options.get("reference_channel") is not None:
        raise ConfigError("give reference or reference_channel, not both")
    if isinstance(reference, int):
        raise ConfigError("reference is the audio that was played; to name a channel, give reference_channel")
    raw = _stored_format(options).but(sample_rate=microphone.sample_rate, channels=1)
    if reference is None or isinstance(reference, Recording):
        yield reference
    elif is_a_file(reference):
        name = name_of(source := cast(Source, reference), "the reference")
        may_be_raw = isinstance(microphone, AudioFile) and "sample_rate" in options
        with AudioFile(source, raw=raw if may_be_raw else None, name=name) as file:
            yield file
    else:
        try:
            samples = InMemory(cast(Chunk, reference), raw.but(**_channels_of(reference)))
        except AudioError as error:
            raise AudioError(f"the reference: {error}") from None
        yield samples


def described(samples: Audio, options: Options) -> dict[str, Any]:
    """The options, with the channels that an array's shape shows. They must give its rate."""
    if options.get("sample_rate") is None:
        raise ConfigError(
            "samples with no header need their sample_rate, in Hz; "
            "before 0.4.0 they were taken to be at 16 kHz, so pass sample_rate=16_000 to go on as before"
        )
    if options.get("track"):
        raise ConfigError(f"track is {options['track']}, but only a file has tracks")
    return {**_channels_of(samples), **_of_a_stream(options)}


def heard(
    recording: Recording, options: Options, reference: Recording | None = None, keep: bool = False
) -> tuple[Blocks, dict[str, Any]]:
    """The samples that the options pick from a recording, and the options for a stream of those."""
    for name, actual in (("sample_rate", recording.sample_rate), ("channels", recording.channels)):
        if options.get(name, actual) != actual:
            raise ConfigError(f"{name} is {options[name]}, but {recording.name} has {actual}; leave it out")
    choice = ChannelChoice.among(options)
    blocks = recording.heard(choice, reference=reference, keep=keep)
    return blocks, _of_a_stream(options) | recording.stream_options(choice, reference)


@contextmanager
def within_memory(remedy: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise MemoryError(f"the result does not fit in memory; {remedy}") from None


def _of_a_stream(options: Options) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name != "track"}


def _stored_format(options: Options) -> AudioFormat:
    return AudioFormat(**{name: options[name] for name in _STORED if name in options})


def _channels_of(audio: Audio) -> dict[str, int]:
    """An array that lies on its side is left for the decoder, which takes one row and refuses more."""
    is_array = hasattr(audio, "__array__") or (isinstance(audio, memoryview) and holds_numbers(audio))
    if is_array and len(shape := np.shape(audio)) == 2:  # type: ignore[arg-type]
        return {"channels": shape[1] if shape[1] <= MAX_CHANNELS else min(shape[0], 2) or 1}
    return {}
