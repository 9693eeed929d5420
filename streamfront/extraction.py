"""A whole recording's features or utterances, in one call."""

import os
from collections.abc import Iterable, Iterator
from typing import Any, cast

from streamfront.audio.pcm import Chunk
from streamfront.audio.recording import Excerpt, Recording
from streamfront.core.frames import Frames
from streamfront.errors import AudioError, ConfigError
from streamfront.pipeline import Pipeline
from streamfront.presets import DEFAULT_PRESET, ConfigLike, load_config
from streamfront.recordings.cleaning import cleaned_blocks as cleaned_blocks  # the twin of frames_of
from streamfront.recordings.normalising import Normalising, extractor
from streamfront.recordings.opening import Audio, described, heard, is_a_file, open_recording, within_memory
from streamfront.statistics import Moments, Statistics, digest_of, normaliser_in, starting
from streamfront.utterance import Utterance


def extract(
    audio: Audio,
    config: ConfigLike = DEFAULT_PRESET,
    *,
    start: float | None = None,
    end: float | None = None,
    normalise: Normalising = "running",
    **options: Any,
) -> Frames:
    """All the frames of a file, of a file's bytes, or of samples in memory.

    >>> import numpy as np
    >>> extract(np.zeros(8000), "cochleagram", sample_rate=8000)["features"].shape
    (98, 32)

    Args:
        audio: A file gives its own `sample_rate` and `channels`, and an `(n, channels)` array its `channels`. Bytes
            with no header are raw PCM, and so is a file with none if `sample_rate` is given.
        config: As for `Pipeline`.
        start: Begin at this time, in seconds. The part is a new stream, so its frames' times count from here.
        end: Stop at this time of the whole recording.
        normalise: With "recording", the mean and variance are those of the whole recording, and not running ones.
        options: `Pipeline`'s, and `track` to pick one of a file's audio tracks, counted from 0.
    """
    is_plain = (start, end, normalise, options.get("reference_channel")) == (None, None, "running", None)
    with within_memory("take a part with start and end, or go through streamfront.extraction.frames_of"):
        if is_plain and not is_a_file(audio):
            pipe = Pipeline(config, **described(audio, options))
            frames, last = pipe.push(cast(Chunk, audio)), pipe.flush()
            return Frames.concatenate([frames, last]) if len(last) or last.events else frames
        with open_recording(audio, options) as whole:
            part = whole if start is None and end is None else Excerpt(whole, start, end)
            return Frames.concatenate(frames_of(part, config, normalise=normalise, **options))


def frames_of(
    file: Recording, config: ConfigLike = DEFAULT_PRESET, *, normalise: Normalising = "running", **options: Any
) -> Iterator[Frames]:
    """A file's frames a block at a time, in bounded memory."""
    blocks, options = heard(file, options)
    with extractor(config, normalise, **options) as stream:
        yield from map(stream.push, blocks)
        yield from stream.finish()


def gather_statistics(recordings: Iterable[Audio], config: ConfigLike = DEFAULT_PRESET, **options: Any) -> Statistics:
    """The statistics of a corpus, in bounded memory. Each recording is a new stream. The options are `extract`'s."""
    if isinstance(recordings, str | bytes | os.PathLike):
        raise ConfigError("gather_statistics takes several recordings; put one in a list")
    at = normaliser_in(config := starting(load_config(config)))
    source, corpus, variance = str(config.stages[at].reads[0]), Moments(), 0.0
    for audio in recordings:
        own = Moments()
        with open_recording(audio, options) as recording:
            for frames in frames_of(recording, config.but(stages=config.stages[:at], outputs=[source]), **options):
                own.add(frames[source])
                corpus.add(frames[source])
        variance += own.count * own.variance
    if not corpus.count:
        raise AudioError("these recordings hold no frame to gather statistics from")
    return Statistics(
        analysis=digest_of(config),
        analysis_rate=options.get("analysis_rate", 16_000),
        mean=corpus.mean.tolist(),
        variance=cast(Any, variance / corpus.count).tolist(),
    )


def segment(audio: Audio, config: ConfigLike = DEFAULT_PRESET, **options: Any) -> list[Utterance]:
    """The utterances of a recording. It takes what `extract` takes, and the options are `Segmenter`'s.

    >>> import numpy as np
    >>> segment(np.zeros(8000), sample_rate=8000, pause_ms=600)
    []
    """
    from streamfront.segmenter import Segmenter  # whose stages `extract` has no need to import

    with open_recording(audio, options) as recording:
        blocks, options = heard(recording, options)
        segmenter = Segmenter(config, **options)
        found = [item for block in blocks for item in segmenter.push(block)] + segmenter.flush()
    return [item for item in found if isinstance(item, Utterance)]
