"""Berthommier and Glotin (1999), Table 1: four subband classifiers, fused four ways, in narrow-band noise."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from streamfront.audio.decoding.files import read_mono
from streamfront.audio.decoding.folders import audio_files
from streamfront.core.config import Config
from streamfront.extraction import extract
from streamfront.lab.corpus.pieces import tracked
from streamfront.lab.evaluation.noises import white
from streamfront.lab.evaluation.recognition.bench import Bench
from streamfront.lab.evaluation.recognition.data import Data
from streamfront.lab.evaluation.recognition.front_ends import Features, streamed
from streamfront.lab.evaluation.recognition.gmm_hmm import Recogniser, split_like
from streamfront.lab.evaluation.recognition.hybrid import StateClassifier
from streamfront.lab.evaluation.recognition.mixtures import Values
from streamfront.lab.evaluation.recognition.test_sets import Stream
from streamfront.lab.evaluation.reliability.metrics import NARROW_SNR_DB, calibration, in_narrow_bands, narrow_band
from streamfront.lab.evaluation.tables import Table
from streamfront.presets.multistream import FULL_BAND, rasta_plp
from streamfront.stages.reliability.fusion import fuse_posteriors

PUBLISHED = {
    "Full": (11, 73, 81, 75, 71),
    "Given": (None, 23, 26, 30, 17),
    "Blind": (15, 30, 38, 35, 23),
    "Model": (16, 25, 33, 32, 18),
}
"""Word error in percent: clean, and with noise in subband 1 to 4."""

_SUBBANDS, _STREAMS = 4, 16
_ALL = _STREAMS - 1
_NAMES = [f"Subband {number}" for number in range(1, _SUBBANDS + 1)]
_FULL = streamed(Config(stages=rasta_plp(FULL_BAND, order=12)))
_EDGES = (0, 0.2, 0.4, 0.6, 0.8, 1)
_MOST_TALKS = 100


def rerun(data: Data) -> list[Table]:
    return [recognition_table(data.bench), *reliability_tables(data)]


def recognition_table(bench: Bench) -> Table:
    """Table 1, and one more row: the product of all four subbands, with no weighting."""
    bench.progress("classifiers", 0, 1)
    full, labels = bench.examples(_FULL, bench.train)
    recogniser = Recogniser(full, labels, bench.topology)
    states = [recogniser.align(word, label) for word, label in zip(full, labels, strict=True)]
    counts = np.bincount(np.concatenate(states))
    log_priors = np.log(counts / counts.sum())
    views = [full, *_by_subband(bench.examples(_multistream, bench.train)[0])]
    whole, *parts = bench.map(lambda words: StateClassifier(words, states, bench.seed), views)
    bench.progress("classifiers", 1, 1)

    def errors(noisy: int | None) -> dict[str, float]:
        streams = bench.test
        if noisy is not None:
            noise = narrow_band(noisy, bench.rate, bench.seed)
            streams = [stream.with_noise(noise, NARROW_SNR_DB) for stream in streams]
        words, spoken = bench.examples(_multistream, streams)
        posteriors = np.stack([part.posteriors(view) for part, view in zip(parts, _by_subband(words), strict=True)], 1)
        weightings = {
            "Given": np.eye(_STREAMS)[_ALL if noisy is None else _ALL - (1 << noisy)],
            "Blind": np.full(_STREAMS, 1 / _STREAMS),
            "Model": np.concatenate(words)[:, -_STREAMS:],
            "Product": np.eye(_STREAMS)[_ALL],
        }
        fused = {"Full": whole.posteriors(bench.examples(_FULL, streams)[0]).astype(np.float64)}
        fused |= {name: fuse_posteriors(posteriors, weights, counts) for name, weights in weightings.items()}
        found = {}
        for name, posterior in fused.items():
            scores = (np.log(np.maximum(posterior, 1e-30)) - log_priors).astype(np.float32)
            found[name] = 100 * np.not_equal([*map(recogniser.decode, split_like(scores, words))], spoken).mean()
        return found

    columns = bench.map(errors, [None, *range(_SUBBANDS)])
    rows = []
    for name in columns[0]:
        ours, theirs = [column[name] for column in columns], PUBLISHED.get(name, (None,) * len(columns))
        pairs = [*zip(ours, theirs, strict=True), (np.mean(ours[1:]), theirs[1] and np.mean(np.array(theirs[1:])))]
        rows.append([name, *(f"{mine:.1f} ({other:.0f})" if other else f"{mine:.1f}" for mine, other in pairs)])
    title = "Word error (%) by the subband that has noise: ours (the paper's)"
    return Table(title, ["Weighting", "Clean", *_NAMES, "Mean in noise"], rows)


def reliability_tables(data: Data) -> list[Table]:
    """The mapping by itself, on read speech: does it find the noisy subband, and is it calibrated?"""
    files = audio_files(data.tested("read-speech"))[:_MOST_TALKS]
    rate, seed = data.bench.rate, data.bench.seed
    talks = {at: [read_mono(path, at) for path in files] for at in sorted({rate, 16_000})}
    means = [in_narrow_bands(speech, at, seed) for at, speech in talks.items()]
    found = [
        [name, *(" / ".join(f"{value:.2f}" for value in cell) for cell in row)]
        for name, row in zip(["None", *_NAMES], np.stack(means, axis=2), strict=True)
    ]

    trials = [(f"white, {at // 1000} kHz", speech, white(at, seed), at) for at, speech in talks.items()]
    trials += [(name, talks[rate][::4], noise, rate) for name, noise in data.noises.items()]
    calibrated = []
    for name, speech, noise, at in tracked(data.bench.progress, "calibration", trials):
        shares, gap = calibration(speech, noise, at, _EDGES, seed)
        calibrated.append([name, *("-" if np.isnan(value) else f"{value:.2f}" for value in (*shares, gap))])
    rates, ranges = " / ".join(f"{at // 1000} kHz" for at in talks), (f"{a}-{b}" for a, b in pairwise(_EDGES))
    return [
        Table(f"Mean reliability over speech, at {rates}", ["Noise in", *_NAMES], found),
        Table("Share of frames above the SNR threshold, by reliability", ["Noise", *ranges, "Mean gap"], calibrated),
    ]


def _multistream(stream: Stream) -> Features:
    """The preset's features, followed by its stream weights."""
    frames = extract(stream.samples, "multistream", sample_rate=stream.rate, analysis_rate=stream.rate)
    return Features(frames.times, np.hstack([frames["features"], frames["stream_weights"]]))


def _by_subband(words: Sequence[Values]) -> list[list[Values]]:
    shaped = [word[:, :-_STREAMS].reshape(len(word), 3, _SUBBANDS, -1) for word in words]
    return [[word[:, :, subband].reshape(len(word), -1) for word in shaped] for subband in range(_SUBBANDS)]
