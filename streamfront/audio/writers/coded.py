"""FLAC, MP3, M4A and Ogg files, through PyAV. Its FFmpeg has no usable Vorbis encoder, so libsndfile stands in there.

Muxers go back to fill in their headers, so a file is made in the temporary folder and then copied.
"""

import base64
import io
import itertools
import os
import shutil
import struct
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, BinaryIO, NamedTuple

import av
import numpy as np
from av.container import OutputContainer
from av.stream import Disposition
from numpy.typing import NDArray

from streamfront.audio.containers.pipes import Span
from streamfront.audio.decoding.coded import open_track
from streamfront.audio.metadata.reading import describe
from streamfront.audio.metadata.stored_format import Picture, StoredFormat
from streamfront.audio.writers.atomic import OutputError, write_errors
from streamfront.errors import AudioError, ConfigError

_Encode = Callable[[av.AudioFrame | None], None]


class _Coding(NamedTuple):
    muxer: str
    codec: str
    channels: Sequence[int]
    """The counts whose every channel a player finds in its place."""
    rates: Sequence[int] = ()


_CODINGS = {
    "flac": _Coding("flac", "flac", range(1, 9)),
    "ogg": _Coding("ogg", "vorbis", (1, 2, 3, 4, 5, 6, 8), range(8000, 192_001)),
    "mp3": _Coding("mp3", "libmp3lame", (1, 2)),
    "m4a": _Coding("mp4", "aac", (1, 2, 3, 5, 6)),
    "alac": _Coding("mp4", "alac", (1, 2, 3, 5, 6)),
    "opus": _Coding("opus", "libopus", (1, 2, 3, 4, 6, 8)),
}
_LAYOUTS = "", "mono", "stereo", "3.0", "quad", "5.0", "5.1", "6.1", "7.1"
_VORBIS_ORDER = "FL", "FC", "FR", "SL", "SR", "BL", "BR", "LFE"
_BIT_RATE = 80_000  # for each channel
_FRAME_SAMPLES = 1 << 14


@contextmanager
def coded_writer(
    file: BinaryIO, format: str, rate: int, channels: int, bits: int, like: StoredFormat, lost: list[str]
) -> Iterator[Callable[[NDArray[np.float32]], None]]:
    """A function that takes `(n, channels)` samples. What the format cannot hold of `like` is added to `lost`."""
    layout, count = _layout(format, channels, like), 0
    sample_type = "flt" if format not in ("flac", "alac") else "s16" if bits == 16 else "s32"

    def write(samples: NDArray[Any]) -> None:
        nonlocal count
        if sample_type != "flt":
            samples = (np.rint(samples * 2 ** (bits - 1)) * (256 if bits > 16 else 1)).astype(f"int{sample_type[1:]}")
        for part in np.split(samples, range(_FRAME_SAMPLES, len(samples), _FRAME_SAMPLES)) if len(samples) else ():
            frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(part).reshape(1, -1), sample_type, layout)
            frame.sample_rate, frame.pts, count = rate, count, count + len(part)
            encode(frame)

    with ExitStack() as stack:
        with write_errors(f"the {format} file's copy in the temporary folder"), _own_errors(format):
            path = _temporary_path(stack)
            with _encoder(path, format, rate, layout, sample_type, like) as encode:
                yield write
                if not count:
                    raise AudioError(f"the audio has no samples, and an empty {format} file does not play; write wav")
                encode(None)
        made = stack.enter_context(open(path, "rb"))
        if format == like.container == "flac" and like.blocks:
            file.write(_flac_header(made, like.blocks))
        else:
            whole = Span(made, 0, os.path.getsize(path))
            # No decoder is opened, since the service must not decode an upload's picture in its own process.
            lost += like.missing_from(
                describe(whole, lambda file: open_track(file, True, None, codec_whitelist="none"))
            )
            made.seek(0)
        shutil.copyfileobj(made, file)


@contextmanager
def _own_errors(format: str) -> Iterator[None]:
    try:
        yield
    except av.FFmpegError as error:
        if isinstance(error, OSError):
            raise
        raise OutputError(f"this audio cannot be written as {format}: {error.strerror}; write wav") from None


def id3_tag(like: StoredFormat) -> bytes:
    """The tags, pictures and chapters as an ID3 tag: an MP3 file with no audio."""
    with av.open(tag := io.BytesIO(), "w", "mp3", container_options={"write_xing": "0"}) as container:
        container.add_mux_stream("mp3", 44_100)
        _start(container, like)
    return tag.getvalue()


def _layout(format: str, channels: int, like: StoredFormat) -> str:
    """A lossy codec keeps only the bass of an LFE channel, which is safe only where one has already done so."""
    remedy = f"write {'wav or flac' if channels <= 8 else 'wav'}, or mix them down with --mono (mono=True)"
    if channels in _CODINGS[format].channels:
        usual = [one.name for one in av.AudioLayout(_LAYOUTS[channels]).channels]
        speakers = list(like.speakers) if like.speakers and channels > 2 else usual
        if format == "flac":
            return "+".join(speakers)
        placed = speakers if "BL" in speakers else [name.replace("S", "B") for name in speakers]
        if placed == usual and ("LFE" not in usual or like.is_lossy or format == "alac"):
            return _LAYOUTS[channels]
    raise ConfigError(f"{format} cannot keep each of these {channels} channels whole and in its place; {remedy}")


@contextmanager
def _encoder(path: str, format: str, rate: int, layout: str, sample_type: str, like: StoredFormat) -> Iterator[_Encode]:
    """A rate that the codec lacks becomes the next higher that it has, or else its highest."""
    muxer, codec, _, rates = _CODINGS[format]
    rates = rates or sorted(av.Codec(codec, "w").audio_rates or [rate])
    rate = rate if rate in rates else next((one for one in rates if one > rate), rates[-1])
    options = {"movflags": "+faststart", "brand": "M4A "} if muxer == "mp4" else {}
    with av.open(path, "w", muxer, container_options=options) as container:
        if codec == "vorbis":
            with _vorbis_encoder(container, rate, layout, like) as encode:
                yield encode
            return
        track: Any = container.add_stream(codec, rate, layout=layout)
        if sample_type != "flt":
            track.format = sample_type + "p" * (codec == "alac")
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
            at = -1  # FFmpeg's demuxer misjudges the packets' times, so their samples are counted. The first has none
            for packet, following in itertools.pairwise(coded.demux(audio=0)):
                length = sum(frame.samples for frame in packet.decode()) or 1 if following.size else count - at
                packet.stream, packet.pts, packet.dts, packet.duration = track, at, at, length
                at += length
                container.mux(packet)


def _start(container: OutputContainer, like: StoredFormat) -> None:
    """Write the header, with all that the muxer takes of `like`."""
    muxer, packets = container.format.name, []
    container.metadata.update(like.tags)
    has_comments = muxer in ("flac", "ogg", "opus")  # whose muxers drop chapters, or round their times wrongly
    container.set_chapters([one | {"id": number} for number, one in enumerate(() if has_comments else like.chapters)])
    for number, chapter in enumerate(like.chapters if has_comments else ()):
        minutes, seconds = divmod(float(chapter["start"] * chapter["time_base"]), 60)
        container.metadata[f"CHAPTER{number:03}"] = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
        container.metadata[f"CHAPTER{number:03}NAME"] = chapter["metadata"].get("title", "")
    for picture in (one for one in like.pictures if one.codec in ("mjpeg", "png") and one.width):
        if muxer in ("ogg", "opus"):
            container.metadata.setdefault("METADATA_BLOCK_PICTURE", base64.b64encode(_picture_block(picture)).decode())
            continue
        packets.append(packet := av.Packet(picture.data))
        packet.stream = cover = container.add_mux_stream(picture.codec, width=picture.width, height=picture.height)
        cover.disposition, packet.pts, packet.dts = Disposition.attached_pic, 0, 0
        cover.metadata.update(picture.tags)
    container.start_encoding()
    container.mux(packets)


def _picture_block(picture: Picture) -> bytes:
    """A front cover, as FLAC stores it (RFC 9639, section 8.8) and Ogg's comments quote it."""
    media_type = b"image/png" if picture.codec == "png" else b"image/jpeg"
    sizes = struct.pack(">6I", 0, picture.width, picture.height, 0, 0, len(picture.data))
    return struct.pack(">II", 3, len(media_type)) + media_type + sizes + picture.data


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
    if sys.platform == "linux" and os.path.isdir("/proc/self/fd"):
        return f"/proc/self/fd/{stack.enter_context(tempfile.TemporaryFile()).fileno()}"
    return os.path.join(stack.enter_context(tempfile.TemporaryDirectory(prefix="streamfront-")), "audio")
