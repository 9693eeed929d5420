"""Voice activity detectors compared: frame ROC AUC, onset and offset delay, dips, false alarms and hit rate."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from streamfront.errors import needs_extra
from streamfront.lab.corpus.activity import HOP, RATE, bridged, runs
from streamfront.lab.corpus.mixing import Samples, at_snr
from streamfront.lab.corpus.recordings import Spoken
from streamfront.lab.evaluation.detectors import THRESHOLD, Detector, Scores
from streamfront.lab.evaluation.errors import EvaluationError
from streamfront.lab.evaluation.tables import Table
from streamfront.lab.evaluation.vad.test_sets import UNSTEADY_SNR_DB, VadTestSet

with needs_extra("evaluate"):
    from scipy import ndimage
    from sklearn.metrics import roc_auc_score

_TIMED_SNR_DB = 10
_LONG_PAUSE = 50  # frames; delays are measured beside pauses of this length
_START_FRAMES, _END_FRAMES = 6, 30  # as in the default endpointer
_NOISE_POWER = 1e-3
_DIP_DEPTH, _DIP_FRAMES = 0.2, 9


def compare(detectors: Mapping[str, Detector], test_set: VadTestSet) -> list[Table]:
    """The tables, with a row for each detector."""
    aucs, timing, steadiness, false_alarms, hits = [], [], [], [], []
    for name, detect in detectors.items():
        sets = [test_set.meetings, test_set.clean, *test_set.noisy.values(), *test_set.hard.values()]
        scores = [[detect(recording.samples) for recording in recordings] for recordings in sets]
        aucs.append([name, *(f"{auc(*pair):.3f}" for pair in zip(sets, scores, strict=True))])
        timed = 2 + [*test_set.noisy].index(_TIMED_SNR_DB)
        delays = np.hstack([delays_ms(*pair) for pair in zip(sets[timed], scores[timed], strict=True)])
        timing.append([name, *(_milliseconds(row, share) for row in delays for share in (0.5, 0.9))])
        steadiness.append([name, f"{dips_per_second(detect, test_set.unsteady):.2f}"])
        false_alarms.append([name, *(_false_alarms(detect, noises) for noises in test_set.noises.values())])
        hits.append([name, *(_hit_rate(detect, recordings) for recordings in test_set.voices.values())])
    kinds = [f"{kind.title()}, {sum(map(len, noises)) / RATE / 60:.0f} min" for kind, noises in test_set.noises.items()]
    conditions = ["Meetings", "Clean", *(f"{snr} dB" for snr in test_set.noisy), *test_set.hard]
    return [
        Table("Frame ROC AUC", ["Detector", *conditions], aucs),
        Table(
            f"Delay in ms at {_TIMED_SNR_DB} dB, with latency",
            ["Detector", "Onset, median", "Onset, 90%", "Offset, median", "Offset, 90%"],
            timing,
        ),
        Table("False speech: % of the time (starts)", ["Detector", *kinds], false_alarms),
        Table("Speech found (%)", ["Detector", *test_set.voices], hits),
        Table(f"Steadiness at {UNSTEADY_SNR_DB} dB", ["Detector", "Brief dips a second"], steadiness),
    ]


def auc(recordings: Sequence[Spoken], scores: Sequence[Scores]) -> float:
    """The area under the ROC curve, over the frames of all the recordings together."""
    truth = np.concatenate([recording.speech for recording in recordings])
    if truth.all() or not truth.any():
        raise EvaluationError("the recordings must hold both speech and pauses")
    values = [each.by_frame(len(recording.speech)) for recording, each in zip(recordings, scores, strict=True)]
    return float(roc_auc_score(truth, np.concatenate(values)))


def delays_ms(recording: Spoken, scores: Scores) -> NDArray[np.float64]:
    """The onset delays and the offset delays, as two rows, for the stretches of speech between long pauses.

    A detector that has already switched has no delay. One that does not before the truth changes again has an
    infinite one.
    """
    spans = runs(bridged(recording.speech, _LONG_PAUSE - 1)) * HOP / RATE
    known = np.searchsorted(scores.times + scores.latency_s, [*spans.ravel(), math.inf]).tolist()
    said, delays = scores.values >= THRESHOLD, []
    for number, edge in enumerate(spans.ravel()):
        first = max(known[number] - 1, 0)
        agreeing = np.flatnonzero(said[first : known[number + 1]] != number % 2)
        delays.append(
            max(scores.times[first + agreeing[0]] + scores.latency_s - edge, 0) if len(agreeing) else math.inf
        )
    return 1000 * np.reshape(delays, (-1, 2)).T


def dips(scores: NDArray[np.float32]) -> int:
    """How often scores, one for each 10 ms, fall by 0.2 or more and are back within 90 ms."""
    return len(runs(ndimage.grey_closing(scores, _DIP_FRAMES) - scores >= _DIP_DEPTH))


def dips_per_second(detect: Detector, recordings: Sequence[Spoken]) -> float:
    count = sum(dips(detect(recording.samples).by_frame(len(recording.speech))) for recording in recordings)
    return count * RATE / sum(len(recording.samples) for recording in recordings)


def utterances(scores: Scores, frames: int) -> NDArray[np.int64]:
    """Where one endpointing rule, the same for every detector, would report speech: rows of start and end frames."""
    said = scores.said(frames)
    return np.array(
        [span for span in runs(bridged(said, _END_FRAMES)) if np.diff(runs(said[slice(*span)])).max() >= _START_FRAMES],
        np.int64,
    ).reshape(-1, 2)


def _false_alarms(detect: Detector, noises: Sequence[Samples]) -> str:
    spans = np.vstack([utterances(detect(at_snr(noise, _NOISE_POWER, 0)), len(noise) // HOP) for noise in noises])
    return f"{100 * np.diff(spans).sum() * HOP / sum(map(len, noises)):.2f} ({len(spans)})"


def _hit_rate(detect: Detector, recordings: Sequence[Spoken]) -> float:
    said = [detect(recording.samples).said(len(recording.speech))[recording.speech] for recording in recordings]
    return 100 * float(np.concatenate(said).mean())


def _milliseconds(delays: NDArray[np.float64], share: float) -> str:
    delay = np.quantile(delays, share, method="higher")
    return f"{delay:.0f}" if np.isfinite(delay) else "never"
