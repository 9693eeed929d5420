"""Our cleaners beside their peers: quality in noise and in quiet, word error, and cost."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront import Cleaner, clean, models
from streamfront.audio.resample import resample
from streamfront.errors import needs_extra
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.corpus.pieces import Progress
from streamfront.lab.evaluation import cleaners, quality
from streamfront.lab.evaluation.cleaning_trials import LEVELS_DB, NOISES, SNRS_DB, Trial, Trials
from streamfront.lab.evaluation.tables import Table
from streamfront.lab.evaluation.transcription import Listener, error_cells, read_utterances
from streamfront.presets import ConfigLike

with needs_extra("evaluate"):
    from joblib import Memory

Measure = Callable[[Samples, Samples, int], float]

UNTOUCHED = "untouched"

_EVERY = 2  # recognisers take most of a run, so they hear only one in so many of the transcribed recordings


class Comparison:
    """Each method gives tables with a row for each cleaner.

    `cache` keeps what the peers and the judges made of each piece of audio. Our own cleaners always run anew.
    """

    def __init__(
        self,
        data: Path,
        configs: Mapping[str, ConfigLike],
        peers: bool,
        seed: int,
        cache: Path | None,
        progress: Progress,
    ) -> None:
        self._data, self._configs, self._seed, self._progress = data, configs, seed, progress
        self._trials, self._cached = Trials(data, seed), Memory(cache, verbose=0).cache
        self._peers = {name: self._cached(peer) for name, peer in cleaners.PEERS.items() if peers}
        self._cleaners: dict[str, cleaners.Clean] = {
            UNTOUCHED: lambda samples, _: samples,
            **self._peers,
            **{name: functools.partial(_ours, config) for name, config in configs.items()},
        }

    def noise(self, clips: int) -> list[Table]:
        trials = self._trials.noisy(clips)
        scores = self._scores("in noise", trials, RATE, quality.pesq, quality.stoi, quality.si_sdr, quality.dnsmos)
        tags = [*NOISES, *(f"{snr_db} dB" for snr_db in SNRS_DB)]
        overall = [[name, *_rounded(rows.mean(axis=0), 2, 3, 1, 2)] for name, rows in scores.items()]
        parts = [[name, *_by_tag(rows[:, 0], trials, tags)] for name, rows in scores.items()]
        return [
            Table(f"In noise at 0 to 15 dB, {clips} clips", ["Cleaner", "PESQ", "STOI", "SI-SDR", "DNSMOS"], overall),
            Table("Wide-band PESQ by noise, and by SNR", ["Cleaner", *tags], parts),
        ]

    def quiet(self, clips: int) -> list[Table]:
        trials = self._trials.quiet(max(3 * clips // 8, 1))
        scores = self._scores("in quiet", trials, RATE, quality.pesq, quality.first_word_db)
        tags = [*(f"{level_db} dBFS" for level_db in LEVELS_DB), "children"]
        rows = [[n, *_by_tag(s[:, 0], trials, tags), f"{s[:, 1].min():.1f}"] for n, s in scores.items()]
        title = f"Wide-band PESQ with no noise, {len(trials)} clips, and the worst change in a first word's level"
        return [Table(title, ["Cleaner", *tags, "First word, dB"], rows)]

    def rates(self, clips: int) -> list[Table]:
        trials = self._trials.noisy(max(clips // 4, 1))
        low, high = (self._scores(f"at {r} Hz", trials, r, quality.pesq, quality.stoi) for r in (8000, 48_000))
        rows = [[name, *_rounded(np.r_[low[name].mean(0), high[name].mean(0)], 2, 3, 2, 3)] for name in low]
        header = ["Cleaner", "8 kHz: narrow-band PESQ", "STOI", "48 kHz: wide-band PESQ", "STOI"]
        return [Table(f"The first {len(trials)} noisy clips, resampled", header, rows)]

    def words(self, name: str, listener: Listener, snrs_db: Sequence[float], config: str, peers: bool) -> Table:
        """One recogniser's error through one of our configs. The peers are tried at the last SNR."""
        recordings, texts = read_utterances(self._data / "read-speech/test")
        recordings, texts = recordings[::_EVERY], texts[::_EVERY]
        ours = [UNTOUCHED, config]
        cells: dict[str, list[str]] = {row: [] for row in [UNTOUCHED, *(self._peers if peers else ()), config]}
        transcribe = functools.partial(self._cached(_transcribe, ignore=["listener"]), listener, name)
        for done, snr_db in enumerate(snrs_db):
            self._progress(name, done, len(snrs_db))
            rng, rows = np.random.default_rng(self._seed), [*cells] if snr_db == snrs_db[-1] else ours
            noisy = [self._trials.mixed(x, NOISES[i % len(NOISES)], snr_db, rng) for i, x in enumerate(recordings)]
            heard = {row: transcribe([self._cleaners[row](samples, RATE) for samples in noisy]) for row in rows}
            column = error_cells(listener, texts, heard, self._seed)
            for row in cells:
                cells[row].append(column.get(row, ""))
        self._progress(name, len(snrs_db), len(snrs_db))
        count = sum(len(listener.words(text)) for text in texts)
        title = f"Word error (%) of {name} over {count} words, with the 95% interval of each change"
        header = ["Cleaner", *("clean" if snr_db == np.inf else f"{snr_db:g} dB" for snr_db in snrs_db)]
        return Table(title, header, [[row, *values] for row, values in cells.items()])

    def cost(self, _: int) -> list[Table]:
        audio = np.resize(self._trials.noisy(1)[0].heard, 8 * RATE)
        streams: dict[str, Any] = {name: (Cleaner(config).push, HOP) for name, config in self._configs.items()}
        if self._peers:
            streams["gtcrn"] = cleaners.Gtcrn().step, cleaners.Gtcrn.HOP
        rounds = [
            {name: _micros(push, audio.reshape(-1, hop)) for name, (push, hop) in streams.items()} for _ in range(5)
        ]
        micros = {name: min(taken[name] for taken in rounds) for name in streams}
        rows: list[list[object]] = [["gtcrn", micros["gtcrn"], "", "", "", ""]] if self._peers else []
        for name, config in self._configs.items():
            cleaner, residue = Cleaner(config), clean(audio, config, max_attenuation_db=0) - audio
            size = Path(next(iter(cleaner.config.files), models.SHIPPED / "clean.npz")).stat().st_size >> 10
            ratio = micros["gtcrn"] / micros[name] if self._peers else ""
            rows.append([name, micros[name], ratio, cleaner.latency_ms, size, quality.decibels(residue, audio)])
        header = ["Cleaner", "µs per 10 ms", "Times GTCRN's speed", "Latency, ms", "Model, KiB", "Error at 0 dB, dB"]
        return [Table("Pushes at 16 kHz on one core, and what is changed with no attenuation", header, rows)]

    def _scores(self, task: str, trials: Sequence[Trial], rate: int, *measures: Measure) -> dict[str, NDArray[Any]]:
        """For each cleaner, a row for each trial and a column for each measure."""
        scores: dict[str, list[list[float]]] = {name: [] for name in self._cleaners}
        judges = [*map(self._cached, measures)]
        for done, trial in enumerate(trials, 1):
            speech, heard = resample(trial.speech, RATE, rate), resample(trial.heard, RATE, rate)
            for name, cleaner in self._cleaners.items():
                cleaned = cleaner(heard, rate)
                scores[name].append([judge(speech, cleaned, rate) for judge in judges])
            self._progress(task, done, len(trials))
        return {name: np.array(rows) for name, rows in scores.items()}


def _ours(config: ConfigLike, samples: Samples, rate: int) -> Samples:
    return clean(samples, config, sample_rate=rate)


def _transcribe(listener: Listener, name: str, recordings: Sequence[Samples]) -> list[str]:
    """`name` stands for the listener in the cache. bfloat16 halves the time, where the processor has it."""
    import torch

    with torch.autocast("cpu", torch.bfloat16, enabled=torch.cpu._is_avx512_bf16_supported()):
        return listener.transcribe(recordings)


def _micros(push: Callable[[Samples], Samples], chunks: Samples) -> float:
    started = time.thread_time()
    for chunk in chunks:
        push(chunk)
    return 1e6 * (time.thread_time() - started) * HOP / chunks.size


def _rounded(values: NDArray[Any], *decimals: int) -> list[str]:
    return [f"{value:.{places}f}" for value, places in zip(values, decimals, strict=True)]


def _by_tag(values: NDArray[Any], trials: Sequence[Trial], tags: Sequence[str]) -> list[str]:
    groups = (values[[tag in trial.tags for trial in trials]] for tag in tags)
    return [f"{group.mean():.2f}" if len(group) else "" for group in groups]
