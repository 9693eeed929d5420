"""How periodic each subband's envelope is: the index R1/R0 of Berthommier and Glotin (1999), section 2.1."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import QUIETEST, Design, Reads, Signal, Writes
from streamfront.native.compiler import inline
from streamfront.native.kernel import Cube, Row, Table, kernel
from streamfront.native.lanes import LANES, first_lanes, load, maximum, padded, splat, store
from streamfront.stages.analysis.correlation import LAG_BLOCK, correlate
from streamfront.stages.analysis.subbands import Subbands

PITCH_HZ = (90, 350)

_ENVELOPE_RATE = 4000  # fine enough that a peak between two lags loses under 4% at 350 Hz
_ORDER, _RIPPLE_DB = 6, 0.5


class Harmonicity(Subbands):
    """The height of the envelope's autocorrelation peak in the pitch range, from 0 to 1.

    Each subband is filtered out, half-wave rectified and band-passed to the pitch range.
    """

    type: Literal["harmonicity"] = "harmonicity"
    source: Reads = "samples"
    target: Writes = "harmonicity"
    window_ms: float = Field(default=125, ge=25, le=500)
    """The autocorrelation's window. It is centred on the frame, so half of it is latency."""

    def design(self, grid: Grid, samples: Signal) -> Design:
        samples.expect("samples")
        edges = self.edges_hz(grid)
        stride = round(grid.rate / _ENVELOPE_RATE)
        span = round(self.window_ms / 1000 * grid.rate / stride)
        longest, shortest = (round(grid.rate / stride / hz) for hz in PITCH_HZ)
        lags = padded(longest + 1, LAG_BLOCK)
        overhang = (span * stride - grid.window) / 2
        lookahead = max(round(overhang / grid.hop), 0)
        kept = span + max(round((lookahead * grid.hop - overhang) / stride), 0)

        sections = np.zeros((_ORDER + 3, 5, LANES))
        for lane, (low, high) in enumerate(edges):
            sections[..., lane] = np.vstack([band_pass(low, high, grid.rate), trapezoid(grid.rate)])
        coefficients = {"hop": grid.hop, "stride": stride, "span": span, "kept": kept}
        # The framing is left out, because the index does not depend on it: one model serves every preset.
        analysis = {"analysis_rate": grid.rate, **self.analysis()}
        return Design(
            _harmonicity,
            outputs=[Signal(len(edges), centres_hz=edges.mean(axis=1), analysis=analysis)],
            coefficients=coefficients | {"sections": sections, "shortest": shortest, "longest": longest},
            state={"delays": (len(sections), 4, LANES), "envelopes": (len(edges), padded(kept) + LANES)},
            scratch={"flow": (grid.window, LANES), "window": span + lags, "correlation": lags},
            lookahead=lookahead,
            cost=sections.size * grid.hop + len(edges) * span * lags,
        )


class _Lengths(NamedTuple):
    hop: int
    stride: int
    """The input's samples for each of the envelope's. The rest count the envelope's."""
    span: int
    kept: int
    shortest: int
    longest: int


def band_pass(low_hz: float, high_hz: float, rate: int) -> NDArray[np.float64]:
    """A Chebyshev band-pass as rows of b0, b1, b2, a1, a2. Steep skirts keep a neighbour's noise out."""
    low, high = np.tan(np.pi * np.array([low_hz, high_hz]) / rate)
    spread = np.arcsinh((10 ** (_RIPPLE_DB / 10) - 1) ** -0.5) / _ORDER
    shifted = 1j * np.cos(np.pi * (np.arange(_ORDER // 2) + 0.5) / _ORDER - 1j * spread) * (high - low) / 2
    offset = np.sqrt(shifted**2 - low * high)
    poles = np.r_[shifted + offset, shifted - offset]
    centre = 1j * np.sqrt(low * high)
    gains = np.abs((centre - poles) * (centre - poles.conj()) / centre)
    return np.array(
        [_digital([0, g, 0], [1, 2 * abs(p.real), abs(p) ** 2], 1) for g, p in zip(gains, poles, strict=True)]
    )


def trapezoid(rate: int) -> NDArray[np.float64]:
    """Three sections whose gain is within 0.06 of the paper's trapezoid, with corners at 0, 90, 350 and 1000 Hz.

    They are a least-squares fit. An autocorrelation is blind to their phase, so no delay is spent on making it linear.
    """
    fitted = [
        (92.07, 0.775, [0.774, 0.933, 0]),
        (437.5, 0.976, [0, 0, 1]),
        (823.6, 2.537, [0.571, 0, 1]),
    ]  # each section's frequency, quality and numerator
    return np.array([_digital(top, [1, 1 / quality, 1], np.tan(np.pi * hz / rate)) for hz, quality, top in fitted])


def _digital(numerator: Any, denominator: Any, warp: float) -> NDArray[np.float64]:
    """The bilinear transform of two quadratics in s, with s = (z - 1) / (z + 1) / warp."""
    powers = np.array([[1, -2, 1], [warp, 0, -warp], [warp**2, 2 * warp**2, warp**2]])
    top, bottom = numerator @ powers, denominator @ powers
    return np.asarray(np.r_[top, bottom[1:]] / bottom[0])


@inline
def _filter(flow: Table, count: int, taps: Table, delays: Table) -> None:
    """Run one second-order section over `flow` in place, with a subband in each lane."""
    b0, b1, b2 = load(taps, (0, 0)), load(taps, (1, 0)), load(taps, (2, 0))
    a1, a2 = load(taps, (3, 0)), load(taps, (4, 0))
    x1, x2, y1, y2 = load(delays, (0, 0)), load(delays, (1, 0)), load(delays, (2, 0)), load(delays, (3, 0))
    for n in range(count):
        x = load(flow, (n, 0))
        x1, x2, y1, y2 = x, x1, (b0 * x + b1 * x1 + b2 * x2 - a2 * y2) - a1 * y1, y1
        store(flow, (n, 0), y1)
    for row, value in enumerate((x1, x2, y1, y2)):
        store(delays, (row, 0), value)


@kernel
def _harmonicity(
    samples: Row,
    index: Row,
    frame: int,
    lengths: _Lengths,
    sections: Cube,
    delays: Cube,
    envelopes: Table,
    flow: Table,
    window: Row,
    correlation: Row,
) -> None:
    hop, stride, span, kept, shortest, longest = lengths
    fresh = hop if frame else len(samples)
    for n, sample in enumerate(samples[len(samples) - fresh :]):
        store(flow, (n, 0), splat(sample))
    for section in range(len(sections)):
        if section == _ORDER:
            for n in range(fresh):
                store(flow, (n, 0), maximum(load(flow, (n, 0)), 0.0))
        _filter(flow, fresh, sections[section], delays[section])

    # The envelope keeps every `stride`th sample of the stream, whatever the hop.
    end = len(samples) + frame * hop
    new, newest = min(end // stride - (end - fresh) // stride, kept), fresh - 1 - end % stride
    for band in range(len(index)):
        envelope = envelopes[band]
        for n in range(0, kept - new, LANES):
            store(envelope, n, load(envelope, n + new))
        for age in range(new):
            envelope[kept - 1 - age] = flow[newest - age * stride, band]
        for n in range(0, len(window), LANES):
            store(window, n, first_lanes(load(envelope, min(n, span)), span - n, 0.0))
        correlate(window[:span], window, correlation)
        peak = np.float32(0)
        for value in correlation[shortest : longest + 1]:
            peak = max(peak, value)
        index[band] = min(peak / (correlation[0] + QUIETEST * span), 1.0)
