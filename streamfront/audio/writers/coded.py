"""FLAC, MP3, M4A and Ogg files, through PyAV. Its FFmpeg has no usable Vorbis encoder, so libsndfile stands in there.

Muxers go back to fill in their headers, so a file is made in the temporary folder and then copied.
"""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO, NamedTuple

import av
import numpy as np
from av.container import OutputContainer
from numpy.typing import NDArray

from streamfront.audio.metadata.stored_format import StoredFormat
from streamfront.audio.writers.atomic import OutputError, write_errors
from streamfront.errors import ConfigError

_Encode = Callable[[av.AudioFrame | None], None]


class _Coding(NamedTuple):
    muxer: str
    codec: str
    rates: Sequence[int] = ()


_CODINGS = {
    "flac": _Coding("flac", "flac"),
    "ogg": _Coding("ogg", "vorbis", range(8000, 192_001)),
    "mp3": _Coding("mp3", "libmp3lame"),
    "m4a": _Coding("ipod", "aac"),
    "opus": _Coding("opus", "libopus"),
}
_LAYOUTS = "", "mono", "stereo", "3.0", "quad", "5.0", "5.1", "6.1", "7.1"
_VORBIS_ORDER = "FL", "FC", "FR", "SL", "SR", "BL", "BR", "LFE"
_BIT_RATE = 80_000  # for each channel
_FRAME_SAMPLES = 1 << 14


@contextmanager
def coded_writer(
    file: BinaryIO, format: str, rate: int, channels: int, bits: int, like: StoredFormat
) -> Iterator[Callable[[NDArray[np.float32]], None]]:
    """A function that takes `(n, channels)` samples."""
    if channels >= len(_LAYOUTS):
        raise ConfigError(f"{format} cannot hold {channels} channels; write wav")
    layout, count = _LAYOUTS[channels], 0
    sample_type = "flt" if format != "flac" else "s16" if bits == 16 else "s32"

    def write(samples: NDArray[Any]) -> None:
        nonlocal count
        if format == "flac":
            samples = (np.rint(samples * 2 ** (bits - 1)) * (256 if bits > 16 else 1)).astype(f"int{sample_type[1:]}")
        for part in np.split(samples, range(_FRAME_SAMPLES, len(samples), _FRAME_SAMPLES)) if len(samples) else ():
            frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(part).reshape(1, -1), sample_type, layout)
            frame.sample_rate, frame.pts, count = rate, count, count + len(part)
            encode(frame)

    with ExitStack() as stack:
        with write_errors(f"the {format} file's copy in the temporary folder"):
            path = _temporary_path(stack)
            with _encoder(path, format, rate, layout, sample_type, like) as encode:
                yield write
                encode(None)
        made = stack.enter_context(open(path, "rb"))
        if format == like.container == "flac" and like.blocks:
            file.write(_flac_header(made, like.blocks))
        shutil.copyfileobj(made, file)


@contextmanager
def _encoder(path: str, format: str, rate: int, layout: str, sample_type: str, like: StoredFormat) -> Iterator[_Encode]:
    """A rate that the codec lacks becomes the next higher that it has, or else its highest."""
    muxer, codec, rates = _CODINGS[format]
    rates = rates or sorted(av.Codec(codec, "w").audio_rates or [rate])
    rate = rate if rate in rates else next((one for one in rates if one > rate), rates[-1])
    with av.open(
        path, "w", muxer, container_options={"movflags": "+faststart"} if format == "m4a" else {}
    ) as container:
        if codec == "vorbis":
            with _vorbis_encoder(container, rate, layout, like) as encode:
                yield encode
            return
        track: Any = container.add_stream(codec, rate, layout=layout)
        if format == "flac":
            track.format = sample_type
        elif format == "mp3":
            track.options = {"flags": "+qscale", "global_quality": str(2 * 118)}  # LAME's -V 2
        else:
            track.bit_rate = min(_BIT_RATE, 6 * rate) * track.channels
        _start(container, like)
        yield lambda frame: container.mux(track.encode(frame))


@contextmanager
def _vorbis_encoder(container: OutputContainer, rate: int, layout: str, like: StoredFormat) -> Iterator[_Encode]:
    import soundfile

    names, resampler = [one.name for one in av.AudioLayout(layout).channels], av.AudioResampler(rate=rate)
    order, count = [names.index(name) for name in _VORBIS_ORDER if name in names], 0

    def encode(frame: av.AudioFrame | None) -> None:
        nonlocal count
        for part in resampler.resample(frame):
            sound.write(part.to_ndarray().reshape(-1, len(order))[:, order])
            count += part.samples

    with ExitStack() as stack:
        path, failure = _temporary_path(stack), "the temporary folder cannot take the ogg file's audio"
        try:
            with soundfile.SoundFile(path, "w", rate, len(order), format="OGG") as sound:
                yield encode
            if soundfile.info(path).frames != count:  # libsndfile says nothing if its last pages find no room
                raise OutputError(failure)
        except soundfile.LibsndfileError as error:
            raise OutputError(f"{failure}: {error.error_string}") from None
        with av.open(path) as coded:
            track = container.add_stream_from_template(coded.streams.audio[0], opaque=True)
            _start(container, like)
            for packet in (packet for packet in coded.demux() if packet.size):
                packet.stream = track
                container.mux(packet)


def _start(container: OutputContainer, like: StoredFormat) -> None:
    """Write the header."""
    container.metadata.update(like.tags)
    container.start_encoding()


def _flac_header(flac: BinaryIO, blocks: Sequence[tuple[bytes, bytes]]) -> bytes:
    """Read past a FLAC's metadata, and give its stream's description with these blocks in place of the others."""
    opening = flac.read(42)
    is_last = opening[4] > 127
    while not is_last:
        header = flac.read(4)
        is_last = header[0] > 127
        flac.read(int.from_bytes(header[1:]))
    kinds = [kind[0] + 128 * (number == len(blocks)) for number, (kind, _) in enumerate(blocks, 1)]
    others = (bytes([kind]) + len(data).to_bytes(3) + data for kind, (_, data) in zip(kinds, blocks, strict=True))
    return b"fLaC\0" + opening[5:] + b"".join(others)


def _temporary_path(stack: ExitStack) -> str:
    """On Linux its file has no name, so that it goes even if this process is killed."""
    if os.path.isdir("/proc/self/fd"):
        return f"/proc/self/fd/{stack.enter_context(tempfile.TemporaryFile()).fileno()}"
    return os.path.join(stack.enter_context(tempfile.TemporaryDirectory(prefix="streamfront-")), "audio")
