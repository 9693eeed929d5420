"""Scenes for the phone network: sentences and lone words, in a room and in noise, raw or cleaned, with their phones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import soundfile
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage

from streamfront.extraction import extract
from streamfront.lab.corpus import devices, effects, hard_negatives, sounds
from streamfront.lab.corpus.activity import HOP, RATE, band_energies
from streamfront.lab.corpus.aligner import UNKNOWN
from streamfront.lab.corpus.effects import log_uniform, peaking_at, pick
from streamfront.lab.corpus.mixing import Samples, active_power, at_snr, excerpt
from streamfront.lab.corpus.public.alignments import Aligned
from streamfront.lab.corpus.recordings import Corpus
from streamfront.lab.corpus.synthesis import LENGTH
from streamfront.stages.phones.dictionary import SILENCE

FRAMES = LENGTH // HOP

_BACKGROUNDS = [
    *[sounds.ambient] * 6,
    *[sounds.recorded_music] * 3,
    *[sounds.crowd, sounds.steady] * 2,
    sounds.music,
    sounds.strange,
]
_DISTRACTIONS = [
    *[sounds.events, hard_negatives.everyday, hard_negatives.calls] * 2,
    sounds.knocks,
    sounds.breaths,
    sounds.signals,
    hard_negatives.wails,
]
_KEPT_NOISES, _NEW_NOISE_SHARE = 600, 0.15
_FADE = np.linspace(0, 1, HOP // 2, dtype=np.float32)
_MARGIN_FRAMES = 10


class Scene(NamedTuple):
    """Ten seconds, by frames of 10 ms."""

    energy: NDArray[np.float32]
    phones: NDArray[np.int64]
    """`UNKNOWN` where nothing is to be learned."""
    serial: NDArray[np.int64]
    """A number that changes with each new phone, even if it is the same one again."""


class Scenes:
    """Draws scenes. Noises take long to make, so each is used several times."""

    def __init__(self, speech: Sequence[Aligned], corpus: Corpus, rng: Generator) -> None:
        self._speech, self._corpus, self._rng = speech, corpus, rng
        self._noises: dict[bool, list[Samples]] = {False: [], True: []}
        self._shares = np.cumsum([np.count_nonzero(one.phones[:, 0]) ** 0.7 for one in speech])

    def draw(self) -> Scene:
        rng = self._rng
        has_echo, is_empty = rng.random() < 0.08, rng.random() < 0.04
        voice, phones, serial = self._talk(200 if has_echo else int(rng.integers(60)), rng.random() < 0.4)
        voice = self._in_room(voice, log_uniform(rng, 0.2, 1.3)) if rng.random() < 0.6 else voice
        power = active_power(voice, RATE)
        if is_empty:
            voice[:], phones[:] = 0, SILENCE
        sound = voice + at_snr(effects.white(rng, LENGTH), power, rng.uniform(30, 70))
        if rng.random() < 0.65:
            sound += at_snr(self._noise(False), power, rng.triangular(-1, 10, 35))
        if is_empty or rng.random() < 0.2:  # these keep to the pauses, where they could be taken for words
            apart = ndimage.uniform_filter1d(1 - 0.9 * self._near(phones).astype(np.float32), 9).repeat(HOP)
            sound += apart * at_snr(self._noise(True), power, rng.uniform(-3, 15))
        if not is_empty and rng.random() < 0.18:
            sound += at_snr(self._television(), power, rng.uniform(4, 20))
            phones[~self._near(phones)] = UNKNOWN  # alone, a television is a talker like any other
        if has_echo:
            phones[:150] = UNKNOWN  # the canceller is still learning
            return Scene(band_energies(self._after_canceller(sound, power)), phones, serial)
        sound = effects.damaged(sound, rng) * np.float32(log_uniform(rng, 0.02, 1))
        if (kind := rng.random()) < 0.55:
            sound = _cleaned(sound, "clean" if kind < 0.06 else "clean-asr")
        return Scene(band_energies(sound), phones, serial)

    def _talk(self, at: int, lone_words: bool) -> tuple[Samples, NDArray[np.int64], NDArray[np.int64]]:
        """Runs of words by several people, from frame `at` on."""
        rng, samples = self._rng, np.zeros(LENGTH, np.float32)
        phones, starts = np.full(FRAMES, SILENCE), np.zeros(FRAMES, np.int64)
        while at < FRAMES - 30:
            recording = self._speech[np.searchsorted(self._shares, rng.uniform(0, self._shares[-1]))]
            rows, first, last = _words(recording, int(rng.integers(1, 4) if lone_words else rng.integers(4, 20)), rng)
            count = min(last - first, FRAMES - at)
            piece = soundfile.read(recording.path, count * HOP, first * HOP, dtype="float32", fill_value=0)[0]
            piece[: len(_FADE)] *= _FADE
            piece[-len(_FADE) :] *= _FADE[::-1]
            samples[at * HOP :][: len(piece)] = at_snr(piece, 1, rng.normal(0, 3))
            for phone, start, _ in rows[rows[:, 1] < first + count]:
                begins = at + max(start - first, 0)
                phones[begins : at + count], starts[begins] = phone, 1
            at += count + int(log_uniform(rng, 10, 130) if lone_words else log_uniform(rng, 1, 60))
        return samples, phones, starts.cumsum()

    def _near(self, phones: NDArray[np.int64]) -> NDArray[np.bool_]:
        return np.asarray(ndimage.maximum_filter1d(phones != SILENCE, 2 * _MARGIN_FRAMES + 1))

    def _in_room(self, samples: Samples, distance: float) -> Samples:
        rng = self._rng
        if self._corpus.rooms and rng.random() < 0.55:
            return effects.in_measured_room(samples, pick(rng, self._corpus.rooms), distance)
        return effects.in_room(samples, log_uniform(rng, 0.15, 0.8), -20 * np.log10(distance) - 1, rng)

    def _noise(self, distracting: bool) -> Samples:
        rng, kept = self._rng, self._noises[distracting]
        if len(kept) < 4 or rng.random() < _NEW_NOISE_SHARE:
            made = pick(rng, _DISTRACTIONS if distracting else _BACKGROUNDS)(self._corpus, rng).astype(np.float32)
            kept[:] = [*kept[-_KEPT_NOISES:], self._in_room(made, 1) if rng.random() < 0.4 else made]
        return excerpt(pick(rng, kept), LENGTH, rng)

    def _television(self) -> Samples:
        return self._in_room(devices.voiced(self._talk(0, False)[0], self._rng), log_uniform(self._rng, 0.6, 1.6))

    def _after_canceller(self, sound: Samples, power: float) -> Samples:
        """The sound, once the echo of a reply or a song has been added and taken out."""
        rng = self._rng
        played = self._talk(0, False)[0] if rng.random() < 0.6 else sounds.recorded_music(self._corpus, rng)
        played = peaking_at(played.astype(np.float32), 0.7)
        echo = devices.distorted(played, rng) if rng.random() < 0.5 else played
        echo = devices.delayed(self._in_room(echo, log_uniform(rng, 0.1, 1)), int(rng.uniform(0.01, 0.2) * RATE))
        microphone = peaking_at(sound + at_snr(echo, power, rng.uniform(-15, 3)), log_uniform(rng, 0.1, 0.9))
        return _cleaned(np.c_[microphone, played], "clean-asr", channels=2, reference_channel=1)


def _words(recording: Aligned, count: int, rng: Generator) -> tuple[NDArray[np.int64], int, int]:
    """A run of words, as its rows and its first and last frames. More often than not, it begins or ends at a pause."""
    rows = recording.phones
    words, ends = rows[:, 2], np.r_[rows[1:, 1], recording.frames]
    pauses = np.flatnonzero((words < 0) & (ends - rows[:, 1] >= _MARGIN_FRAMES))
    before, after = words[pauses[pauses > 0] - 1], words[pauses[pauses < len(words) - 1] + 1]
    first = rng.integers(max(words.max() + 2 - count, 1))
    if len(anchors := np.r_[after, before + 1 - count]) and rng.random() < 0.65:
        first = max(rng.choice(anchors), 0)
    chosen = np.flatnonzero((words >= first) & (words < first + count))
    low, high = chosen[0], chosen[-1]
    start, end = rows[low, 1], ends[high]
    if low and words[low - 1] < 0:
        low, start = low - 1, max(rows[low - 1, 1], start - _MARGIN_FRAMES)
    if high + 1 < len(words) and words[high + 1] < 0:
        high, end = high + 1, min(ends[high + 1], end + _MARGIN_FRAMES)
    return rows[low : high + 1], start, end


def _cleaned(sound: Samples, preset: str, **audio: Any) -> Samples:
    return extract(sound, preset, sample_rate=RATE, **audio)["audio"].ravel()[:LENGTH]
