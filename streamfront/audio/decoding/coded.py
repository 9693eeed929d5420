"""One file's audio through PyAV, on the clock that a player shows.

FFmpeg passes over damage. It shows here in the same three ways for every format: a packet does not decode, time and
bytes are missing at one place, or the audio is shorter than the file says.
"""

import itertools
import threading
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any, cast

import av
from av.audio.plane import AudioPlane
from av.container import InputContainer
from av.stream import Disposition

from streamfront.audio.containers.pipes import Span
from streamfront.audio.containers.wav import SCRAP_BYTES
from streamfront.audio.decoding.blocks import Block, Opening
from streamfront.audio.decoding.problems import NO_AUDIO, ReadReport, UnsupportedFormatError
from streamfront.errors import AudioError, ConfigError

MAX_HOLE_S = 3600

# Playlists, concat lists and every other demuxer that opens further files or URLs are left out.
_SURE = "ape,asf,au,avi,caf,dsf,dss,dts,flac,flv,g722,gsm,ircam,matroska,mov,mpc,mpc8,mxf,nistsphere,nut,ogg,oma,qcp"
_SURE += ",aiff,amr,rm,shn,sox,tak,truehd,tta,voc,w64,wav,wv"
_GUESSED = "aac,ac3,eac3,loas,mp3,mpeg,mpegts"  # FFmpeg finds these in raw PCM too
_ENCODINGS = {"u8": "u8", "s16": "s16le", "s32": "s32le", "flt": "f32le", "dbl": "f64le"}
_OPUS_RATES = 8000, 12_000, 16_000, 24_000, 48_000
_BLOCK_SAMPLES = 1 << 15
_OVERHEAD_BYTES = 400  # between two packets
_JITTER_S = 0.1  # browsers' timestamps stray this far, with nothing missing
_LEAST_LOSS_S, _MAX_OVERLAP_S, _SPLICE_S, _SHORTFALL_S = 0.02, 0.5, 10, 0.5


@contextmanager
def open_track(file: Span, is_known: bool, number: int | None, **options: str) -> Iterator[av.AudioStream]:
    """The audio track of that number, or else the one that a player picks. FFmpeg can open nothing but these bytes."""
    file.seek(0)
    guards = {"format_whitelist": f"{_SURE},{_GUESSED}" if is_known else _SURE, "protocol_whitelist": "none"}
    try:
        with av.open(file, "r", container_options=guards | options, metadata_errors="replace") as container:
            if not (tracks := container.streams.audio):
                raise UnsupportedFormatError(NO_AUDIO)
            if number is not None and number >= len(tracks):
                raise ConfigError(f"it has no audio track {number}, only {len(tracks)}, counted from 0")
            default = max(tracks, key=lambda track: Disposition.default in track.disposition)
            if not (track := default if number is None else tracks[number]).codec_context:
                raise UnsupportedFormatError("its codec is unknown")
            if track.codec.name in ("pcm_f16le", "pcm_f24le"):  # FFmpeg's guess, which is wrong for arecord's files
                raise UnsupportedFormatError(
                    "its header does not say where 24 bits lie in 32; record S24_3LE or S32_LE"
                )
            yield track
    except av.error.MemoryError:
        raise AudioError("its decoder ran out of memory") from None
    except av.FFmpegError:
        raise UnsupportedFormatError("it is truncated or damaged, or of a kind that FFmpeg does not read") from None


def read(file: Span, is_known: bool, track: int | None, report: ReadReport) -> Iterator[Opening | Block]:
    """It leaves the file just past the last packet that it could use."""
    # Ctrl-C comes on the main thread, where PyAV's callbacks would lose it.
    with closing(_read(file, is_known, track, report)) as items, ThreadPoolExecutor(1) as thread:
        is_main = threading.current_thread() is threading.main_thread()
        yield from iter(lambda: thread.submit(next, items, None).result(), None) if is_main else items


def _read(file: Span, is_known: bool, number: int | None, report: ReadReport) -> Generator[Opening | Block]:
    with open_track(file, is_known, number) as track:
        container = cast(InputContainer, track.container)
        tracks = container.streams.audio
        if number is None and len(tracks) > 1:
            which = f"only track {tracks.index(track)}, the default, of its {len(tracks)} audio tracks is read"
            report.note(f"{which}; --track, or track=, picks another", topic="tracks")
        decoder = _Decoder(container, track, report)
        frames, stated_s = decoder.frames(), _stated_s(container)
        first = list(itertools.islice(frames, 1))
        about = first[0][1] if first else track.codec_context
        rate, depth = about.sample_rate, _ENCODINGS.get(about.format.packed.name if about.format else "", "s16le")
        if container.format.name == "ogg" and (head := track.codec_context.extradata or b"")[:8] == b"OpusHead":
            rate = next((one for one in _OPUS_RATES if one >= int.from_bytes(head[12:16], "little") > 0), rate)
        if depth == "s32le" and "32" not in track.codec.name:
            depth = "s24le"
        is_exact = track.codec.lossless and not track.codec.name.startswith("adpcm")
        yield Opening(rate, about.layout.nb_channels, round(stated_s * rate) or None, depth if is_exact else "s16le")
        began_s = report.seconds
        for block in _blocks(itertools.chain(first, frames), lossy=not is_exact):
            report.seconds = began_s + decoder.given_s
            yield block
        is_alone = len(tracks) == 1 and not decoder.has_picture
        report.damaged |= is_alone and decoder.given_s < stated_s - _SHORTFALL_S
        file.seek(decoder.used_bytes)


def _stated_s(container: InputContainer) -> float:
    """0 if the length is unknown, or if FFmpeg only worked it out from a bit rate."""
    bit_rates = [one.codec_context.bit_rate or 0 for one in container.streams if one.codec_context]
    if container.bit_rate == sum(bit_rates):
        return 0
    return max((container.duration or 0) - max(container.start_time or 0, 0), 0) / av.time_base


class _Decoder:
    """Gives a track's frames, each after the seconds of silence that belong before it. It never drops a sample."""

    def __init__(self, container: InputContainer, track: av.AudioStream, report: ReadReport) -> None:
        self._container, self._track, self._report, self._began_s = container, track, report, report.seconds
        self.has_picture = any(Disposition.attached_pic not in one.disposition for one in container.streams.video)
        self._origin_s = (container.start_time or 0) / av.time_base if self.has_picture else None
        self._is_broadcast, self._has_lost = container.format.name in ("mpegts", "mpeg"), False
        self.given_s, self.used_bytes, self._rate = 0.0, 0, 0
        track.codec_context.thread_count = 1
        if track.codec.lossless:
            track.codec_context.options = {"err_detect": "crccheck+explode"}

    def frames(self) -> Iterator[tuple[float, av.AudioFrame]]:
        place = reach = skipped = 0
        for packet in self._packets():
            if packet and packet.pos is not None and packet.pos != place:  # packets that share a page share its place
                skipped, place, reach = packet.pos - reach, packet.pos, packet.pos
            reach += packet.size if packet else 0
            try:
                is_ours = packet is None or packet.stream_index == self._track.index
                frames = self._track.codec_context.decode(packet) if is_ours else []
            except av.FFmpegError as error:
                if not packet or packet.size > 1:  # one byte only pads a WAV
                    self._lose(error)
                continue
            self.used_bytes = max(self.used_bytes, reach)
            self._report.damaged |= bool(is_ours and packet and packet.is_corrupt)
            for frame in frames:
                self._report.damaged |= frame.is_corrupt
                most = frame.samples * frame.layout.nb_channels * frame.format.bytes + SCRAP_BYTES
                if (
                    packet and packet.size > most and self._container.format.name == "flac"
                ):  # its last takes in the rest
                    self._report.note(f"{packet.size:,} bytes after its audio are left out", topic="junk")
                hole_s = self._hole_before(frame, after_a_gap=skipped > _OVERHEAD_BYTES)
                self.given_s += hole_s + frame.samples / frame.sample_rate
                yield hole_s, frame

    def _packets(self) -> Iterator["av.Packet[Any] | None"]:
        """Those of every track, and then `None`, which drains a decoder."""
        try:
            yield from (packet for packet in self._container.demux() if packet.size)
        except av.FFmpegError as error:
            self._lose(error)
        yield None

    def _lose(self, error: av.FFmpegError) -> None:
        if isinstance(error, MemoryError):
            raise error
        self._report.damaged = self._has_lost = True

    def _hole_before(self, frame: av.AudioFrame, after_a_gap: bool) -> float:
        self._rate = self._rate or frame.sample_rate
        if frame.pts is None or frame.sample_rate != self._rate:  # a demuxer counts time at the first rate
            return 0
        shown_s = frame.pts * float(self._track.time_base or 0)
        if self._origin_s is None:  # with no picture, the clock starts with the sound, whatever the codec's delay
            self._origin_s = shown_s - self.given_s
        late_s, at = shown_s - self._origin_s - self.given_s, f"at {self._began_s + self.given_s:.2f} s"
        has_lost, self._has_lost = self._has_lost, False
        if late_s < -_MAX_OVERLAP_S or (self._is_broadcast and self.given_s and late_s > _SPLICE_S):
            self._origin_s += late_s
            if not self._is_broadcast:
                kept = "all the audio is kept, so later times exceed a player's"
                self._report.note(f"its timestamps go back by {-late_s:.2f} s {at}; {kept}", topic="overlap")
            return 0
        if late_s > MAX_HOLE_S:
            raise AudioError(
                f"its timestamps have a hole of {late_s:,.0f} s {at}, and the limit is {MAX_HOLE_S:,} s; "
                "to close the hole up, convert with: ffmpeg -i INPUT output.wav"
            )
        is_exact = has_lost or (self.given_s and self._container.format.name == "mpegts")
        if late_s <= (_LEAST_LOSS_S if is_exact else _JITTER_S if self.given_s else _JITTER_S / 2):
            return 0
        if is_exact or (after_a_gap and self.given_s):
            self._report.damaged = True
            filled = "that gap, and any later one, is filled with silence"
            self._report.note(f"{late_s:.2f} s of audio is missing {at}; {filled}", topic="loss")
        return late_s


def _blocks(frames: Iterator[tuple[float, av.AudioFrame]], lossy: bool) -> Iterator[Block]:
    """Frames are short, so those of one format are gathered."""
    kinds = itertools.groupby(frames, lambda pair: (pair[1].sample_rate, pair[1].layout.name, pair[1].format.name))
    for (rate, _, _), run in kinds:
        gathered = av.AudioFifo()
        for hole_s, frame in run:
            if hole_s or gathered.samples >= _BLOCK_SAMPLES:
                yield from _drained(gathered, lossy)
            for left in range(round(hole_s * rate), 0, -_BLOCK_SAMPLES):
                channels = frame.layout.nb_channels
                yield Block(bytes(2 * channels * min(left, _BLOCK_SAMPLES)), rate, channels, "s16le")
            frame.pts = None
            gathered.write(frame)
        yield from _drained(gathered, lossy)


def _drained(gathered: av.AudioFifo, lossy: bool) -> Iterator[Block]:
    if frame := gathered.read():
        format, channels = frame.format, frame.layout.nb_channels
        if format.packed.name not in _ENCODINGS:
            raise UnsupportedFormatError(f"its samples are {format.packed.name}")
        planes = [AudioPlane(frame, number) for number in range(channels if format.is_planar else 1)]
        data = b"".join(memoryview(plane)[: frame.samples * format.bytes * channels // len(planes)] for plane in planes)
        yield Block(data, frame.sample_rate, channels, _ENCODINGS[format.packed.name], False, format.is_planar, lossy)
