"""Full-combination fusion of subband recognisers (Berthommier and Glotin 1999, sections 3 and 4.1).

A stream is a set of subbands. Stream j holds subband i if bit i of j is set, so stream 0 is empty.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Stage, Writes
from streamfront.errors import ConfigError
from streamfront.native.kernel import Row, kernel
from streamfront.stages.analysis.subbands import MAX_SUBBANDS

_LEAST = 1e-30  # stands in for a probability of 0, so that subbands which rule out each other's classes still fuse
_ROUNDING = 0.02  # how far from 1 a sum of probabilities may be: enough for half precision


class StreamWeights(Stage):
    """For each stream, the probability that its subbands, and no others, are clean. The weights sum to 1."""

    type: Literal["stream_weights"] = "stream_weights"
    source: Reads = "reliability"
    target: Writes = "stream_weights"

    def design(self, grid: Grid, reliability: Signal) -> Design:
        reliability.expect("probability")
        if reliability.width > MAX_SUBBANDS:
            raise ConfigError(f"it takes at most {MAX_SUBBANDS} subbands, not {reliability.width}")
        return Design(_stream_weights, outputs=[Signal(1 << reliability.width, "probability")])


@kernel
def _stream_weights(reliability: Row, weights: Row) -> None:
    weights[0] = 1.0
    for band, clean in enumerate(reliability):
        for stream in range(1 << band):
            weights[stream + (1 << band)] = weights[stream] * clean
            weights[stream] *= 1 - clean


def fuse_posteriors(
    posteriors: ArrayLike, stream_weights: ArrayLike, priors: ArrayLike | None = None
) -> NDArray[np.float64]:
    """Fuse your subband classifiers' posteriors into one `(frames, classes)` array.

    A stream's posterior is the product of its subbands' posteriors, over the prior once for each
    subband after the first, renormalised. The result is the weighted mean over all streams.

    >>> low, high = [0.9, 0.1], [0.2, 0.8]
    >>> fuse_posteriors([[low, high]], [[0, 0.5, 0, 0.5]]).round(3)  # only the low subband is surely clean
    array([[0.796, 0.204]])

    Args:
        posteriors: `(frames, subbands, classes)` probabilities, not their logarithms.
        stream_weights: `(frames, 2 ** subbands)`, as in `frames["stream_weights"]`, or one row for all frames.
        priors: How often each class occurred in training, as shares or counts. By default, equally often.
    """
    given, weights = _distributions("posteriors", posteriors), _distributions("stream_weights", stream_weights)
    if given.ndim != 3 or not 1 <= given.shape[1] <= MAX_SUBBANDS:
        raise ConfigError(
            f"posteriors has shape {given.shape}, not (frames, subbands, classes) with 1 to {MAX_SUBBANDS} subbands"
        )
    frames, subbands, classes = given.shape
    streams = 1 << subbands
    if weights.shape not in ((frames, streams), (1, streams), (streams,)):
        raise ConfigError(
            f"stream_weights has shape {weights.shape}, but posteriors of shape {given.shape} "
            f"(frames, subbands, classes) need {(frames, streams)}"
        )
    counts = np.ones(classes) if priors is None else _numbers("priors", priors)
    if counts.shape != (classes,) or not counts.all():
        raise ConfigError(f"priors must be {classes} numbers above 0, one for each class")

    log_prior = np.log(counts / counts.sum())
    evidence = np.log(np.maximum(given, _LEAST)) - log_prior
    fused = np.zeros((frames, classes))
    for stream in range(streams):
        weight = weights[..., stream, None]
        if weight.any():
            scores = log_prior + evidence[:, [band for band in range(subbands) if stream >> band & 1]].sum(axis=1)
            posterior = np.exp(scores - scores.max(axis=1, keepdims=True))
            fused += posterior * (weight / posterior.sum(axis=1, keepdims=True))
    return fused


def _numbers(name: str, values: ArrayLike) -> NDArray[np.float64]:
    try:
        array = np.atleast_1d(np.asarray(values, np.float64))
    except (TypeError, ValueError) as error:
        raise ConfigError(f"{name} is not an array of numbers: {error}") from None
    if not np.isfinite(array).all():
        raise ConfigError(f"{name} holds NaN or infinity")
    if (array < 0).any():
        raise ConfigError(f"{name} holds {array.min():g}; give probabilities, not logarithms or logits")
    return array


def _distributions(name: str, values: ArrayLike) -> NDArray[np.float64]:
    array = _numbers(name, values)
    sums = array.sum(axis=-1, keepdims=True)
    wrong = sums[np.abs(sums - 1) > _ROUNDING]
    if wrong.size:
        raise ConfigError(f"{name} must sum to 1 along its last axis, but a row sums to {wrong[0]:g}")
    return np.asarray(array / sums)
