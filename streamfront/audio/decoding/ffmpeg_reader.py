"""A file's first audio track through ffmpeg: samples from its output, and timestamps and damage from its log."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.containers import wav
from streamfront.audio.containers.identify import MPEG_PS, MPEG_TS, OGG, Container
from streamfront.audio.containers.pipes import Span
from streamfront.audio.decoding import ffmpeg
from streamfront.audio.decoding.problems import ReadReport, UnsupportedFormatError
from streamfront.audio.decoding.readers import Reader
from streamfront.audio.decoding.timestamps import Clock
from streamfront.errors import AudioError, printable

NO_AUDIO = "it has no audio track"

# At the first frame, and wherever the timestamps jump, this logs the rate, the seconds decoded and the timestamp.
# ffmpeg's own `aresample=async=1` would hold a whole hole in memory, and drop whatever overlaps.
_LOG_JUMPS = (
    "aselect='if(not(ld(0))+gt(abs(t-ld(0)-ld(1)),0.02),print(sample_rate);print(ld(0));st(1,print(t)-ld(0)));"
    "st(0,ld(0)+samples_n/sample_rate);1'"
)
_READ = "-hide_banner -nostats -loglevel repeat+level+info -dts_error_threshold 1e12 -err_detect crccheck"
_WRITE = f"-map 0:a:0 -af {_LOG_JUMPS} -map_metadata -1 -c:a pcm_f32le -f wav -"
_WITH_VIDEO = "-map 0:a:0 -map 0:V? -c copy -f null -"  # or a broadcast's clock would start with its sound

_LINE = re.compile(r"(?:\[([^\]]*?) @ \w+\] )*\[(\w+)\] (.*)")
_SHORTFALL_S = 0.5


class FfmpegReader(Reader):
    """`container` is `None` if ffmpeg is to find the format. The first `skip_s` are left out."""

    def __init__(
        self,
        span: Span,
        container: Container | None,
        report: ReadReport,
        limits: ffmpeg.DecoderLimits | None,
        skip_s: float = 0,
    ) -> None:
        self._report, self._is_broadcast = report, container is MPEG_TS
        with ExitStack() as stack:
            path, shared = path_for(span, stack)
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="streamfront-")))
            with open(folder / "log", "wb") as log:
                self._process = stack.enter_context(ffmpeg.running(_arguments(path, container), log, limits, shared))
            self._log = _Log(stack.enter_context(open(folder / "log", "rb")), path)
            if ffmpeg.HAS_NAMELESS_FILES:
                shutil.rmtree(folder)
            self._output = cast(BinaryIO, self._process.stdout)
            stored, _ = wav.read_header(self._output)
            if stored is None:
                self._wait()
                raise UnsupportedFormatError(self._log.complaint or "it gave no audio")
            self._log.catch_up()
            if self._log.is_a_guess and not container:
                raise UnsupportedFormatError("its format is in doubt")
            self.sample_rate, self.channels = stored.sample_rate, stored.channels
            self.length = round(self._log.duration_s * self.sample_rate) or None
            self.lossy = not self._log.audio_codecs or not self._log.audio_codecs[0].startswith("pcm_")
            self.encoding = "s24le" if self._log.is_deep else "s16le"
            self._skip = round(skip_s * self.sample_rate)
            self._owned = stack.pop_all()

    def blocks(self, length: int) -> Iterator[NDArray[np.float32]]:
        log, report, count = self._log, self._report, 0
        for block in self._on_the_clock(length):
            count += len(block)
            if count > self._skip:
                yield block[self._skip - count :]
        self._wait()
        falls_short = not log.has_picture and count / self.sample_rate < log.duration_s - log.start_s - _SHORTFALL_S
        report.damaged |= bool(log.complaint or self._process.returncode)
        if log.complaint:
            report.note(f"ffmpeg says: {log.complaint}", topic="ffmpeg")
        if len(log.audio_codecs) > 1:
            report.note(f"only the first of its {len(log.audio_codecs)} audio tracks is read", topic="tracks")
        else:
            report.damaged |= falls_short

    def close(self) -> None:
        self._owned.close()

    def _on_the_clock(self, length: int) -> Iterator[NDArray[np.float32]]:
        clock, instant_bytes = Clock(self.sample_rate, self._report, self._is_broadcast), 4 * self.channels
        while len(data := self._output.read(length * instant_bytes)) >= instant_bytes:
            self._log.catch_up()  # a frame is logged before its samples are written
            while self._log.stamps:
                clock.stamp(*self._log.stamps.pop(0))
            samples = np.frombuffer(data, "<f4", len(data) // instant_bytes * self.channels).astype(np.float32)
            yield from clock.fill(samples.reshape(-1, self.channels), length)

    def _wait(self) -> None:
        status = self._process.wait()
        self._log.catch_up()
        if crash := ffmpeg.crash_in(status):
            raise AudioError(f"ffmpeg stopped early: {crash}")
        if self._log.out_of_memory:
            raise AudioError("ffmpeg stopped early: it ran out of memory")


def path_for(span: Span, stack: ExitStack) -> tuple[Path, list[int]]:
    """A path by which ffmpeg can read these bytes, and the descriptors that it needs for that."""
    if span.path:
        return span.path, []
    file, path, shared = ffmpeg.shared_file(stack)
    span.save(file)
    return path, shared


def _arguments(path: Path, container: Container | None) -> list[str]:
    keep_holes = ["-dts_delta_threshold", "1e12"] if container is OGG else []  # not splices, as in a broadcast
    beside = _WITH_VIDEO.split() if container in (MPEG_TS, MPEG_PS, OGG) else []
    return [*_READ.split(), *keep_holes, "-i", f"file:{os.path.abspath(path)}", *_WRITE.split(), *beside]


class _Log:
    """What ffmpeg has said so far."""

    def __init__(self, file: BinaryIO, path: Path) -> None:
        self._file, self._url = file, f"file:{os.path.abspath(path)}"
        self.audio_codecs: list[str] = []
        self.video_codecs: list[str] = []
        self.duration_s = self.start_s = 0.0
        self.has_picture = self.is_a_guess = self.out_of_memory = self.is_deep = False
        self.stamps: list[tuple[float, float]] = []
        """Seconds decoded, and the timestamp there."""
        self._complaints: dict[str, str] = {}  # the first from each of ffmpeg's parts
        self._describing = self._duration_is_a_guess = False
        self._numbers: list[float] = []
        self._rate = self._zero_s = self._origin_s = self._offset_s = 0.0
        self._unfinished = b""

    @property
    def complaint(self) -> str | None:
        """The first sign of trouble with anything but the picture."""
        return next((text for part, text in self._complaints.items() if part not in self.video_codecs), None)

    def catch_up(self) -> None:
        *lines, self._unfinished = (self._unfinished + self._file.read()).split(b"\n")
        for line in lines:
            if parsed := _LINE.fullmatch(line.decode(errors="replace").rstrip()):
                self._take(parsed[1] or "", parsed[2], parsed[3])

    def _take(self, part: str, level: str, text: str) -> None:
        if level == "info" and re.fullmatch(r"-?(\d+\.\d+|nan)", text):
            self._take_number(float(text))
        elif level == "info":
            self._describing = text.startswith("Input #") or (self._describing and text.startswith(" "))
            if self._describing:
                self._take_description(text)
        elif "monoton" not in text and (level != "warning" or re.search("[Pp]acket corrupt|corrupt decoded", text)):
            self.out_of_memory |= "Cannot allocate memory" in text
            text = NO_AUDIO if "matches no streams" in text else text.replace(f"{self._url}: ", "")
            self._complaints.setdefault(part, printable(text.replace(self._url, "the file")[:200].strip(" .")))
        else:
            self.is_a_guess |= "misdetection possible" in text
            self._duration_is_a_guess |= "Estimating duration" in text

    def _take_description(self, text: str) -> None:
        if stream := re.match(r" {2,4}Stream #0:\S+: (Audio|Video): (\w+)", text):
            (self.audio_codecs if stream[1] == "Audio" else self.video_codecs).append(stream[2])
            self.is_deep |= stream[1] == "Audio" and bool(re.search(r" s32p?\b|: pcm_f", text))
            self.has_picture |= stream[1] == "Video" and "attached pic" not in text
        times = re.match(r"  Duration: (\d+):(\d+):(\d+\.\d+)(?:, start: (\d+\.\d+))?", text)
        if times and not self._duration_is_a_guess:
            self.duration_s = 3600 * int(times[1]) + 60 * int(times[2]) + float(times[3])
            self.start_s = float(times[4] or 0)

    def _take_number(self, number: float) -> None:
        self._numbers.append(number)
        if len(self._numbers) < 3:
            return
        (rate, decoded_s, shown_s), self._numbers = self._numbers, []
        if not decoded_s and self._rate:  # the count starts again where the rate or the layout changes
            self._origin_s = shown_s - self._offset_s
        if not self._rate:  # with no picture, the clock starts with the sound, whatever the codec's delay
            self._rate, self._zero_s = rate, 0 if self.has_picture else shown_s
        if rate == self._rate:  # at any other, the demuxer stamps frames as if they still had the first
            self._offset_s = shown_s - self._origin_s - decoded_s
            self.stamps.append((self._origin_s + decoded_s, shown_s - self._zero_s))
