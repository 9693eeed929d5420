"""The delay of an echo over many seconds, by GCC-PHAT (Knapp and Carter 1976).

It aligns whole recordings, and tells a stream why its canceller finds nothing.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.tape import Tape
from streamfront.core.audio_format import MAX_ECHO_DELAY_MS

_Samples = NDArray[np.float32]

MOST_OFFSET_S = 10
"""How far apart a recording and its reference may be, either way."""

_RATE = 4000  # roughly. Samples are only picked out, since the peak outlasts the aliasing
_PEAK_S, _AROUND_S, _OVER_CHANCE = 0.008, 0.25, 6  # a room and a drifting clock spread the peak
_STRETCH_S = 0.6
_FAINT = 0.01  # of the cross-spectrum's mean size: bins that are fainter count for less
_EARLIEST_S, _AIM_S = -0.003, 0.05  # the canceller's limit, and the delay that an alignment leaves
_SEARCHED_S, _WATCHED_S = 30, 8


def delay_of(microphone: _Samples, reference: _Samples, rate: float, most_s: float, near_s: float) -> float | None:
    """By how many seconds the echo follows the reference, up to `most_s` either way, if there clearly is one.

    A reference that repeats fits several delays, so one from 0 to `near_s` is preferred.
    """
    if not (microphone.any() and reference.any()):
        return None
    width, around = round(_PEAK_S * rate), round(_AROUND_S * rate)
    reach = round(most_s * rate) + around
    size = 1 << (max(len(microphone), len(reference), reach) + reach).bit_length()
    # Two sounds may happen to match once. An echo shows in both of two sets of the reference's stretches.
    odd = np.arange(len(reference)) // round(_STRETCH_S * rate) % 2 > 0
    fade = np.minimum(np.arange(len(microphone), dtype=np.float32) / width, 1)  # a cut end would be a click
    cross = (
        np.fft.rfft(microphone * fade * fade[::-1], size)
        * np.fft.rfft([reference * odd, reference * ~odd], size).conj()
    )
    sizes = np.abs(cross)
    cross /= sizes + _FAINT * sizes.mean(axis=1, keepdims=True) + 1e-30
    squares = np.roll(np.fft.irfft(cross, size), reach, axis=1)[:, : 2 * reach + 1] ** 2
    sums = np.cumsum(squares, axis=1, dtype=np.float64)
    peaks = sums[:, width:] - sums[:, :-width]
    usual = np.median(peaks[:, ::width], axis=1)
    for first, last in ((reach - width // 2, reach + round(near_s * rate)), (around, peaks.shape[1] - around)):
        top = first + int(peaks[:, first:last].min(axis=0).argmax())
        chance = np.maximum(np.median(peaks[:, top - around : top + around], axis=1), usual)
        before = peaks[:, top - 6 * width : top - 2 * width].mean(axis=1)  # unlike a tone, an echo sets in sharply
        if (peaks[:, top] > _OVER_CHANCE * np.maximum(chance, before / 1.5)).all():
            return (top + int(squares[:, top : top + width + 1].sum(axis=0).argmax()) - reach) / rate
    return None


def _is_in_range(delay_s: float, most_ms: float) -> bool:
    return _EARLIEST_S <= delay_s <= most_ms / 1000


def paired(
    microphone: Iterable[_Samples], reference: Iterable[_Samples], rate: int, most_ms: float | None, channels: int
) -> Iterator[_Samples]:
    """Each block of the microphone beside as much of the reference's channels, which are silent past their ends.

    With `most_ms`, it reads half a minute ahead. If the echo is later than that, or early, the reference is moved.
    """
    heard, played = _Ahead(microphone), _Ahead(reference)
    lead, shift, searched = MOST_OFFSET_S * rate, 0, 0
    for start, block in heard.blocks(lead):
        if most_ms is not None and start + len(block) > searched:
            step, end = max(rate // _RATE, 1), start + _SEARCHED_S * rate
            near, far = heard.between(start, end)[::step, 0], played.between(start, end)[::step].mean(axis=1)
            searched = start + lead + len(block)
            if (found := delay_of(near, far, rate / step, MOST_OFFSET_S, most_ms / 1000)) is not None:
                shift, most_ms = 0 if _is_in_range(found, most_ms) else round((found - _AIM_S) * rate), None
        far = played.between(start - shift, start - shift + len(block))
        before, width = min(max(shift - start, 0), len(block)), block.shape[1]
        pairs = np.zeros((len(block), width + channels), np.float32)
        pairs[:, :width], pairs[before : before + len(far), width:] = block, far
        yield pairs
        played.tape.forget(start + len(block) - lead - rate)


class _Ahead:
    """A stream of blocks that can be read ahead. It gives them with a column for each channel."""

    def __init__(self, blocks: Iterable[_Samples]) -> None:
        self.tape, self._blocks, self._lengths = Tape((1,)), filter(len, blocks), deque[int]()

    def between(self, start: int, end: int) -> _Samples:
        while self.tape.end < end and self._read():
            pass
        return self.tape.between(start, end)

    def blocks(self, longest: int) -> Iterator[tuple[int, _Samples]]:
        """Each block in its turn, after its position. A long one comes in parts."""
        while self._lengths or self._read():
            end = self.tape.start + self._lengths.popleft()
            for start in range(self.tape.start, end, longest):
                yield start, self.tape.between(start, min(start + longest, end))
            self.tape.forget(end)

    def _read(self) -> bool:
        if (block := next(self._blocks, None)) is None:
            return False
        block = block.reshape(len(block), -1)
        if not self.tape.end:
            self.tape = Tape(block.shape[1:])
        self.tape.append(block)
        self._lengths.append(len(block))
        return True


class DelayWatch:
    """Warns, once, of an echo that lies outside the canceller's range. It changes no output, and so is in no snapshot.

    It rests once `found_ms`, the canceller's own estimate, has been above 0 for a second.
    """

    def __init__(self, rate: int, most_ms: float, found_ms: _Samples, warn: Callable[[str], None]) -> None:
        self.warning: str | None = None
        self._warn = warn
        self._step, self._most_ms, self._found_ms = max(rate // _RATE, 1), most_ms, found_ms.data
        self._rate, self._skip, self._filled, self._found = rate / self._step, 0, 0, 0
        self._recent = np.empty((2, 2 * round(_WATCHED_S * self._rate / 2)), np.float32)

    def push(self, rows: _Samples) -> None:
        """Take rows of microphone and reference."""
        self._found = self._found + rows.shape[1] if self._found_ms[0] else 0
        if self._found > self._rate * self._step or self.warning:
            self._filled = 0
            return
        picked, self._skip = rows[:2, self._skip :: self._step], (self._skip - rows.shape[1]) % self._step
        half = self._recent.shape[1] // 2
        while (count := min(picked.shape[1], half - self._filled % half)) and not self.warning:
            self._recent[:, self._filled : self._filled + count], picked = picked[:, :count], picked[:, count:]
            self._filled += count
            if not self._filled % half:
                self.look()
                self._recent[:, :half], self._filled = self._recent[:, self._filled - half : self._filled], half

    def look(self) -> None:
        microphone, reference = self._recent[:, : self._filled]
        delay_s = delay_of(microphone, reference, self._rate, _WATCHED_S / 2, self._most_ms / 1000)
        if delay_s is not None and not _is_in_range(delay_s, self._most_ms) and not self.warning:
            self.warning = _explain(1000 * delay_s, self._most_ms)
            self._warn(self.warning)


def _explain(delay_ms: float, most_ms: float) -> str:
    if delay_ms < 0:
        return (
            f"the echo comes {-delay_ms:.0f} ms before its reference, so it is not removed; "
            "give the reference as it goes to the loudspeaker, or hold the microphone back by that much"
        )
    remedy = f"set max_echo_delay_ms={min(round(delay_ms + 250, -2), MAX_ECHO_DELAY_MS):.0f}"
    if delay_ms > MAX_ECHO_DELAY_MS:
        remedy = f"delay the reference by {delay_ms - most_ms / 2:.0f} ms"
    late = f"the echo comes {delay_ms:.0f} ms after its reference"
    return f"{late}, past the {most_ms:g} ms that are searched, so it is not removed; {remedy}"
