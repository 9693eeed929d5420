"""A real FFT of one frame, in vectors throughout.

A general FFT library spends longer choosing a plan than this takes in all. The frame's `N` real
samples are read as `N/2` complex ones, laid out as `M` rows of eight lanes. The lanes go through
an `M`-point Stockham FFT side by side, and an 8-point DFT across the lanes then joins them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from streamfront.native.compiler import inline, subroutine
from streamfront.native.kernel import IntRow, Row, Table
from streamfront.native.lanes import LANES, Lanes, evens, load, odds, reverse, splat, store, transpose

Complex = tuple[Lanes, Lanes]

_ROW = 2 * LANES  # eight real parts, then eight imaginary ones
_ROOT_HALF = math.sqrt(0.5)


class Fft(NamedTuple):
    """The tables of an FFT of one size."""

    radices: IntRow
    roots: Table
    """The roots of unity of the Stockham passes."""
    twiddles: Row
    """The twiddle factors of the DFT across the lanes."""
    turns: Table
    """The twiddle factors that turn a complex FFT of half the size into a real one."""


def size_for(samples: int, *, largest_factor: int) -> int:
    """The smallest transform that holds this many samples, and has no prime factor above one of 2 to 13."""
    rows = max(-(-samples // _ROW), LANES)
    while math.prod(radix for radix in _radices(rows) if radix % 2 == 0 or radix <= largest_factor) != rows:
        rows += 1
    return rows * _ROW


def _radices(rows: int) -> list[int]:
    found = []
    for radix in (8, 4, 2, 3, 5, 7, 11, 13):
        while rows % radix == 0:
            found.append(radix)
            rows //= radix
    return found


def design_fft(size: int) -> Fft:
    """The tables for frames of `size` real samples."""
    rows, half = size // _ROW, size // 2
    roots = np.exp(-2j * np.pi * np.arange(rows) / rows)
    twiddles = np.exp(-2j * np.pi * np.outer(np.arange(rows), np.arange(LANES)) / half)
    turns = np.exp(-2j * np.pi * np.arange(half // 2 + LANES) / size)
    return Fft(
        np.array(_radices(rows)),
        np.stack([roots.real, roots.imag], axis=1),
        np.hstack([twiddles.real, twiddles.imag]).ravel(),
        np.stack([turns.real, turns.imag]),
    )


def work_shape(size: int) -> tuple[int, int]:
    """The scratch table for the transforms, whose first row takes the frame."""
    return 2, size + 2 * _ROW


@inline
def size_of(fft: Fft) -> int:
    return len(fft.roots) * _ROW


@inline
def power_spectrum(work: Table, power: Row, fft: Fft) -> None:
    """Write four times the squared magnitude of the DFT of `work[0]`, which is overwritten."""
    real, imaginary = complex_dft(work, fft)
    half = len(power) - 1
    for k in range(0, half // 2 + 1, LANES):
        far = half - k - (LANES - 1)
        near_bins, far_bins = _separate(real, imaginary, fft.turns, k, far)
        store(power, k, near_bins[0] * near_bins[0] + near_bins[1] * near_bins[1])
        store(power, far, reverse(far_bins[0] * far_bins[0] + far_bins[1] * far_bins[1]))


@subroutine
def complex_spectrum(work: Table, bins: Table, fft: Fft) -> None:
    """Write twice the DFT of `work[0]`, which is overwritten, as a row of real parts and a row of imaginary ones."""
    real, imaginary = complex_dft(work, fft)
    half = len(fft.roots) * LANES
    for k in range(0, half // 2 + 1, LANES):
        far = half - k - (LANES - 1)
        near_bins, far_bins = _separate(real, imaginary, fft.turns, k, far)
        store(bins, (0, k), near_bins[0])
        store(bins, (1, k), near_bins[1])
        store(bins, (0, far), reverse(far_bins[0]))
        store(bins, (1, far), reverse(0.0 - far_bins[1]))


@inline
def fold(bins: Table, frame: Row, size: int) -> None:
    """Write a spectrum as a Hartley transform, which is real and its own inverse.

    So there is no inverse FFT: fold, take `complex_spectrum`, and fold again.
    """
    half = size // 2
    for k in range(0, half, LANES):
        store(frame, k, load(bins, (0, k)) - load(bins, (1, k)))
        store(frame, size - k - LANES, reverse(load(bins, (0, k + 1)) + load(bins, (1, k + 1))))
    frame[0], frame[half] = bins[0, 0], bins[0, half]


@inline
def complex_dft(work: Table, fft: Fft) -> tuple[Row, Row]:
    """The DFT of `work[0]` read as complex numbers, so of half the length: its real and its imaginary parts."""
    radices, roots, twiddles, _ = fft
    rows = len(roots)
    source, target = work[0], work[1]
    for row in range(rows):
        low, high = _get(source, row)
        _put(source, row, (evens(low, high), odds(low, high)))
    stride, span = 1, rows
    for radix in radices:
        span //= radix
        if radix == 8:
            _pass_of_8(source, target, roots, stride, span)
        elif radix == 4:
            _pass_of_4(source, target, roots, stride, span)
        else:
            _pass_of_any(source, target, roots, stride, span, radix)
        source, target, stride = target, source, stride * radix
    real, imaginary = target[: rows * LANES + _ROW], target[rows * LANES + _ROW :]
    _join_lanes(source, twiddles, real, imaginary, rows)
    real[rows * LANES], imaginary[rows * LANES] = real[0], imaginary[0]
    return real, imaginary


@inline
def _get(data: Row, row: int) -> Complex:
    return load(data, _ROW * row), load(data, _ROW * row + LANES)


@inline
def _put(data: Row, row: int, value: Complex) -> None:
    store(data, _ROW * row, value[0])
    store(data, _ROW * row + LANES, value[1])


@inline
def times(a: Complex, b: Complex) -> Complex:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@inline
def _turned(value: Complex, roots: Table, index: int) -> Complex:
    return times(value, (splat(roots[np.uintp(index), 0]), splat(roots[np.uintp(index), 1])))


@inline
def _butterfly(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inline
def _dft4(x0: Complex, x1: Complex, x2: Complex, x3: Complex) -> tuple[Complex, ...]:
    a, b = _butterfly(x0, x2)
    c, d = _butterfly(x1, x3)
    y0, y2 = _butterfly(a, c)
    return y0, (b[0] + d[1], b[1] - d[0]), y2, (b[0] - d[1], b[1] + d[0])


@inline
def _dft8(x: tuple[Complex, ...]) -> tuple[Complex, ...]:
    even, odd = _dft4(x[0], x[2], x[4], x[6]), _dft4(x[1], x[3], x[5], x[7])
    y0, y4 = _butterfly(even[0], odd[0])
    y1, y5 = _butterfly(even[1], ((odd[1][0] + odd[1][1]) * _ROOT_HALF, (odd[1][1] - odd[1][0]) * _ROOT_HALF))
    y2, y6 = _butterfly(even[2], (odd[2][1], 0.0 - odd[2][0]))
    y3, y7 = _butterfly(even[3], ((odd[3][1] - odd[3][0]) * _ROOT_HALF, (odd[3][0] + odd[3][1]) * -_ROOT_HALF))
    return y0, y1, y2, y3, y4, y5, y6, y7


@inline
def _four(data: Row, row: int, gap: int) -> Any:
    return _get(data, row), _get(data, row + gap), _get(data, row + 2 * gap), _get(data, row + 3 * gap)


@inline
def _scatter(target: Row, results: tuple[Complex, ...], roots: Table, row: int, stride: int, turn: int) -> None:
    _put(target, row, results[0])
    for k in range(1, len(results)):
        _put(target, row + k * stride, _turned(results[k], roots, k * turn))


@inline
def _pass_of_8(source: Row, target: Row, roots: Table, stride: int, span: int) -> None:
    gap = stride * span
    for turn in range(0, gap, stride):
        for q in range(stride):
            results = _dft8(_four(source, turn + q, gap) + _four(source, turn + q + 4 * gap, gap))
            _scatter(target, results, roots, 8 * turn + q, stride, turn)


@inline
def _pass_of_4(source: Row, target: Row, roots: Table, stride: int, span: int) -> None:
    gap = stride * span
    for turn in range(0, gap, stride):
        for q in range(stride):
            _scatter(target, _dft4(*_four(source, turn + q, gap)), roots, 4 * turn + q, stride, turn)


@inline
def _pass_of_any(source: Row, target: Row, roots: Table, stride: int, span: int, radix: int) -> None:
    gap = stride * span
    for turn in range(0, gap, stride):
        for q in range(stride):
            for k in range(radix):
                real, imaginary = _get(source, turn + q)
                root = 0
                for j in range(1, radix):
                    root += k * gap - (len(roots) if root + k * gap >= len(roots) else 0)
                    term = _turned(_get(source, turn + q + j * gap), roots, root)
                    real, imaginary = real + term[0], imaginary + term[1]
                _put(target, radix * turn + q + k * stride, _turned((real, imaginary), roots, k * turn))


@inline
def _join_lanes(source: Row, twiddles: Row, real: Row, imaginary: Row, rows: int) -> None:
    for row in range(rows):
        _put(source, row, times(_get(source, row), _get(twiddles, row)))
    for block in range(0, rows, LANES):
        first = min(block, rows - LANES)  # a last, partial block overlaps the one before
        a, b, c, d, e, f, g, h = _four(source, first, 1) + _four(source, first + 4, 1)
        x = transpose((a[0], b[0], c[0], d[0], e[0], f[0], g[0], h[0]))
        y = transpose((a[1], b[1], c[1], d[1], e[1], f[1], g[1], h[1]))
        low = (x[0], y[0]), (x[1], y[1]), (x[2], y[2]), (x[3], y[3])
        results = _dft8(low + ((x[4], y[4]), (x[5], y[5]), (x[6], y[6]), (x[7], y[7])))  # noqa: RUF005
        for k in range(LANES):
            store(real, first + k * rows, results[k][0])
            store(imaginary, first + k * rows, results[k][1])


@inline
def _separate(real: Row, imaginary: Row, turns: Table, k: int, far: int) -> tuple[Complex, Complex]:
    """From the half-length spectrum to the real frame's: the bins from `k` up, and their mirror images conjugated."""
    added, taken = _butterfly(
        (load(real, k), load(imaginary, k)), (reverse(load(real, far)), reverse(load(imaginary, far)))
    )
    odd = times((added[1], 0.0 - taken[0]), (load(turns, (0, k)), load(turns, (1, k))))
    return _butterfly((added[0], taken[1]), odd)
