"""What an upload can be turned into: frames, cleaned audio, or the times of its utterances."""

import itertools
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import BinaryIO, ClassVar

import numpy as np
from numpy.typing import NDArray

from streamfront import Cleaner, ConfigError, Event, Segmenter, Utterance
from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.recording import Blocks
from streamfront.audio.writers import FORMATS, Writer, segments
from streamfront.audio.writers.sound import SOUND_FORMATS
from streamfront.cleaner import cleaning_config
from streamfront.core.audio_format import WIDTHS, AudioFormat, ChannelChoice, Encoding
from streamfront.errors import unknown
from streamfront.presets import DEFAULT_PRESET, preset
from streamfront.presets.outputs import complete, endpointing_on
from streamfront.protocol import Names, ServiceError
from streamfront.recordings.cleaning import RecordingCleaner, cleaned_writer, keeps_channels, kept_channels
from streamfront.recordings.normalising import Normalising, extractor, per_recording
from streamfront_server.runtime import limits
from streamfront_server.settings import ServerSettings
from streamfront_server.stream.audio_input import slice_s
from streamfront_server.uploads.json_writer import JsonWriter

WRITERS: dict[str, type[Writer]] = {"json": JsonWriter, **FORMATS}
_TEXT_BYTES = 20  # per value
_MAX_UTTERANCE_SAMPLES = 1 << 24


@dataclass(frozen=True)
class Conversion:
    """One in progress. Its result is whole once its `with` block has ended."""

    push: Callable[[NDArray[np.float32]], object]
    media_type: str
    bytes_per_s: float
    """Of the result, for each second of audio."""
    slice_s: float
    """The audio that makes a short turn in a thread."""
    last_steps: Iterable[object] = ()
    """What remains once the last block has been pushed. Each step is a turn in a thread."""


class UploadQuery(ChannelChoice):
    formats: ClassVar[Collection[str]] = ()

    track: int | None = None
    # For raw PCM. A file's header wins over them.
    sample_rate: int | None = None
    encoding: Encoding = "s16le"
    channels: int = 1

    @property
    def raw(self) -> AudioFormat | None:
        if self.sample_rate is None:
            return None
        with _as_bad_request():
            return AudioFormat(sample_rate=self.sample_rate, encoding=self.encoding, channels=self.channels)

    def check(self) -> None:
        """Refuse what is wrong whatever the audio, so that a slip does not cost a whole upload."""
        if self.formats and (format := dict(self)["format"]) not in self.formats:
            raise ServiceError("bad_request", unknown("format", format, self.formats))

    def start(self, file: AudioFile, result: BinaryIO, settings: ServerSettings) -> AbstractContextManager[Conversion]:
        """A conversion into `result`, of the file's `blocks`."""
        raise NotImplementedError

    def blocks(self, file: AudioFile, length: int, keep: bool = False) -> Blocks:
        return file.heard(self, length, keep=keep)

    def _heard(self, file: AudioFile, analysis_rate: int) -> AudioFormat:
        with _as_bad_request():
            return AudioFormat(analysis_rate=analysis_rate, **file.stream_options(self))


class ExtractQuery(UploadQuery):
    formats = WRITERS

    preset: str = DEFAULT_PRESET
    outputs: Names = None
    format: str = "json"
    analysis_rate: int = 16_000
    normalise: Normalising = "running"

    def check(self) -> None:
        super().check()
        config = preset(self.preset)
        if self.normalise == "recording":
            per_recording(config)

    @contextmanager
    def start(self, file: AudioFile, result: BinaryIO, settings: ServerSettings) -> Iterator[Conversion]:
        audio = self._heard(file, self.analysis_rate)
        checked = limits.build(preset(self.preset), self.outputs, audio, settings)
        pipe, writer = checked.pipe, WRITERS[self.format](result, "audio")
        bytes_per_s = pipe.layout.width / pipe.layout.grid.hop_s * (_TEXT_BYTES if writer.text else 4)
        if self.normalise == "recording":
            limits.checked_cost(per_recording(pipe.config), audio, settings)
            bytes_per_s += 4 * audio.channels * audio.sample_rate  # the samples wait on disk too
        try:
            with extractor(pipe.config, self.normalise, **dict(audio)) as stream:
                yield Conversion(
                    lambda samples: writer.write(stream.push(samples)),
                    writer.media_type,
                    bytes_per_s,
                    slice_s(checked, writer.text),
                    map(writer.write, stream.finish()),
                )
            writer.finish()
        finally:
            writer.release()


class CleanQuery(UploadQuery):
    preset: str = "clean"
    max_attenuation_db: float | None = None
    level_dbfs: float | None = None
    mono: bool = False
    keep_format: bool = False
    offline: bool = False

    @property
    def _keeps_channels(self) -> bool:
        return keeps_channels(self.mono, self.keep_format, self)

    def check(self) -> None:
        cleaning_config(preset(self.preset), self.max_attenuation_db, self.level_dbfs)

    def blocks(self, file: AudioFile, length: int, keep: bool = False) -> Blocks:
        return super().blocks(file, length, self._keeps_channels)

    @contextmanager
    def start(self, file: AudioFile, result: BinaryIO, settings: ServerSettings) -> Iterator[Conversion]:
        config, rate = cleaning_config(preset(self.preset), self.max_attenuation_db, self.level_dbfs), file.sample_rate
        checked = limits.build(config, None, self._heard(file, rate), settings)
        channels = kept_channels(file, self, self._keeps_channels)
        cleaner = RecordingCleaner(Cleaner(config, **dict(checked.pipe.format)), channels, self.offline)
        format = file.stored_format().container if self.keep_format else "wav"
        with cleaned_writer(file, result, format, channels) as write:
            yield Conversion(
                lambda samples: write(cleaner.push(samples)),
                SOUND_FORMATS[format],
                rate * (channels or 1) * WIDTHS[file.encoding],
                slice_s(checked, False) / max(channels, 1),
            )
            write(cleaner.flush())


class SegmentQuery(UploadQuery):
    formats = segments.MEDIA_TYPES

    preset: str = "vad"
    format: str = "json"
    analysis_rate: int = 16_000
    endpoint_on: str | None = None
    pause_ms: float | None = None
    min_ms: float = 80
    max_ms: float = 30_000
    pre_roll_ms: float = 300
    post_roll_ms: float = 200

    def check(self) -> None:
        super().check()
        endpointing_on(preset(self.preset), self.endpoint_on)

    @contextmanager
    def start(self, file: AudioFile, result: BinaryIO, settings: ServerSettings) -> Iterator[Conversion]:
        sample_rate = file.sample_rate
        config, audio = preset(self.preset), self._heard(file, self.analysis_rate)
        cleans = ["audio"] if config.outputs == ("audio",) else []
        whole = complete(endpointing_on(config, self.endpoint_on), ["speech", "snr_db", *cleans])
        checked = limits.build(whole, None, audio, settings)
        if self.max_ms > (most_ms := 1000 * _MAX_UTTERANCE_SAMPLES // sample_rate):
            raise ServiceError("over_limit", f"max_ms is {self.max_ms:g}; at {sample_rate} Hz it may be {most_ms}")
        options = self.model_dump(
            include={"endpoint_on", "pause_ms", "min_ms", "max_ms", "pre_roll_ms", "post_roll_ms"}
        )
        segmenter, numbers = Segmenter(config, outputs=["speech"], **options, **dict(audio)), itertools.count(1)

        def write(found: list[Event | Utterance]) -> None:
            for utterance in (item for item in found if isinstance(item, Utterance)):
                result.write(segments.line(self.format, segments.record_of(utterance), "audio", next(numbers)))

        opening, _, closing = segments.frame(self.format)
        result.write(opening)
        media_type = segments.MEDIA_TYPES[self.format]
        yield Conversion(lambda samples: write(segmenter.push(samples)), media_type, 0, slice_s(checked, False))
        write(segmenter.flush())
        result.write(closing)


@contextmanager
def _as_bad_request() -> Iterator[None]:
    try:
        yield
    except ConfigError as error:
        raise ServiceError("bad_request", str(error)) from None
