"""Our noise suppressors beside their peers: quality in noise and in quiet, WER, and speed."""

import functools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront import Cleaner, clean, models
from streamfront.audio.resample import resample
from streamfront.errors import needs_extra
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.mixing import Samples, decibels
from streamfront.lab.corpus.pieces import Progress, tracked
from streamfront.lab.evaluation import quality
from streamfront.lab.evaluation.cleaning import level
from streamfront.lab.evaluation.cleaning.peers import PEERS, Clean, Gtcrn, webrtc_gain_control
from streamfront.lab.evaluation.cleaning.test_sets import LEVELS_DB, NOISES, SNRS_DB, CleaningTestSet, Mixture
from streamfront.lab.evaluation.noises import read_folder
from streamfront.lab.evaluation.running import micros_per_hop
from streamfront.lab.evaluation.tables import Table, mean_rows
from streamfront.lab.evaluation.transcription.wer import Transcriber, read_utterances, wer_rows
from streamfront.presets import ConfigLike

with needs_extra("evaluate"):
    from joblib import Memory

Metric = Callable[[Samples, Samples, int], float]

UNTOUCHED = "untouched"

_EVERY = 2  # recognisers take most of a run, so they hear only one in so many of the transcribed recordings


class Comparison:
    """Each method gives tables with a row for each cleaner.

    `cache` keeps the results of the peers, the metrics and the recognisers. Our own cleaners always run anew.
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
        self._test_set, self._cached = CleaningTestSet(data, seed), Memory(cache, verbose=0).cache
        self._peers = {name: self._cached(peer) for name, peer in PEERS.items() if peers}
        self._cleaners: dict[str, Clean] = {
            UNTOUCHED: lambda samples, _: samples,
            **self._peers,
            **{name: functools.partial(_ours, config) for name, config in configs.items()},
        }

    def noise(self, clips: int) -> list[Table]:
        """PESQ, STOI, SI-SDR and DNSMOS in noise."""
        mixtures = self._test_set.noisy(clips)
        scores = self._scores("in noise", mixtures, RATE, quality.pesq, quality.stoi, quality.si_sdr, quality.dnsmos)
        tags = [*NOISES, *(f"{snr_db} dB" for snr_db in SNRS_DB)]
        overall = mean_rows(scores, 2, 3, 1, 2)
        parts = [[name, *_by_tag(rows[:, 0], mixtures, tags)] for name, rows in scores.items()]
        return [
            Table(f"In noise at 0 to 15 dB, {clips} clips", ["Cleaner", "PESQ", "STOI", "SI-SDR", "DNSMOS"], overall),
            Table("Wide-band PESQ by noise, and by SNR", ["Cleaner", *tags], parts),
        ]

    def quiet(self, clips: int) -> list[Table]:
        """The distortion of clean speech: PESQ by level, and the attenuation of the first word."""
        mixtures = self._test_set.quiet(max(3 * clips // 8, 1))
        scores = self._scores("in quiet", mixtures, RATE, quality.pesq, quality.first_word_db)
        tags = [*(f"{level_db} dBFS" for level_db in LEVELS_DB), "children"]
        rows = [[n, *_by_tag(s[:, 0], mixtures, tags), f"{s[:, 1].min():.1f}"] for n, s in scores.items()]
        title = f"Wide-band PESQ with no noise, {len(mixtures)} clips, and the worst change in a first word's level"
        return [Table(title, ["Cleaner", *tags, "First word, dB"], rows)]

    def rates(self, clips: int) -> list[Table]:
        """PESQ and STOI at 8 and 48 kHz."""
        mixtures = self._test_set.noisy(max(clips // 4, 1))
        low, high = (self._scores(f"at {r} Hz", mixtures, r, quality.pesq, quality.stoi) for r in (8000, 48_000))
        rows = mean_rows({name: np.c_[low[name], high[name]] for name in low}, 2, 3, 2, 3)
        header = ["Cleaner", "8 kHz: narrow-band PESQ", "STOI", "48 kHz: wide-band PESQ", "STOI"]
        return [Table(f"The first {len(mixtures)} noisy clips, resampled", header, rows)]

    def level(self, clips: int) -> list[Table]:
        """Our gain control beside WebRTC's."""
        talks = [x for x in read_folder(self._data / "read-speech/test", RATE) if len(x) > 8 * RATE][: clips // 4 or 1]
        name, config = next(iter(self._configs.items()))
        controls: dict[str, Clean] = {"webrtc": webrtc_gain_control} if self._peers else {}
        controls[name] = functools.partial(_ours, config, level_dbfs=level.LEVEL_DBFS)
        return [level.compare(controls, talks, read_folder(self._data / "noise/test", RATE)[0])]

    def words(self, name: str, recogniser: Transcriber, snrs_db: Sequence[float], config: str, peers: bool) -> Table:
        """One recogniser's WER through one of our configs. The peers are tried at the last SNR."""
        recordings, texts = read_utterances(self._data / "read-speech/test")
        recordings, texts = recordings[::_EVERY], texts[::_EVERY]
        transcribe, heard = functools.partial(self._cached(_transcribe, ignore=["recogniser"]), recogniser, name), []
        for snr_db in tracked(self._progress, name, snrs_db):
            rng = np.random.default_rng(self._seed)
            noisy = [self._test_set.mixed(x, NOISES[i % len(NOISES)], snr_db, rng) for i, x in enumerate(recordings)]
            systems = [UNTOUCHED, *(self._peers if peers and snr_db == snrs_db[-1] else ()), config]
            heard.append({system: transcribe([self._cleaners[system](x, RATE) for x in noisy]) for system in systems})
        rows, count = wer_rows(recogniser, texts, heard, self._seed)
        title = f"Word error (%) of {name} over {count} words, with the 95% interval of each change"
        header = ["Cleaner", *("clean" if snr_db == np.inf else f"{snr_db:g} dB" for snr_db in snrs_db)]
        return Table(title, header, rows)

    def cost(self, _: int) -> list[Table]:
        """CPU time, latency, model size, and the reconstruction error with no attenuation."""
        audio = np.resize(self._test_set.noisy(1)[0].noisy, 8 * RATE)
        hops = audio.reshape(-1, HOP)
        streams = {name: functools.partial(map, Cleaner(config).push, hops) for name, config in self._configs.items()}
        if self._peers:
            streams["gtcrn"] = functools.partial(map, Gtcrn().step, audio.reshape(-1, Gtcrn.HOP))
        micros = micros_per_hop(streams, len(audio))
        rows: list[list[object]] = [["gtcrn", micros["gtcrn"], "", "", "", ""]] if self._peers else []
        for name, config in self._configs.items():
            cleaner, residue = Cleaner(config), clean(audio, config, sample_rate=RATE, max_attenuation_db=0) - audio
            size = Path(next(iter(cleaner.config.files), models.SHIPPED / "clean.2.npz")).stat().st_size >> 10
            ratio = micros["gtcrn"] / micros[name] if self._peers else ""
            rows.append([name, micros[name], ratio, cleaner.latency_ms, size, decibels(residue, audio)])
        header = ["Cleaner", "µs per 10 ms", "Times GTCRN's speed", "Latency, ms", "Model, KiB", "Error at 0 dB, dB"]
        return [Table("Pushes at 16 kHz on one core, and what is changed with no attenuation", header, rows)]

    def _scores(self, task: str, mixtures: Sequence[Mixture], rate: int, *metrics: Metric) -> dict[str, NDArray[Any]]:
        """For each cleaner, a row for each mixture and a column for each metric."""
        cached, scores = [*map(self._cached, metrics)], []
        for mixture in tracked(self._progress, task, mixtures):
            speech, noisy = resample(mixture.speech, RATE, rate), resample(mixture.noisy, RATE, rate)
            outputs = (cleaner(noisy, rate) for cleaner in self._cleaners.values())
            scores.append([[metric(speech, output, rate) for metric in cached] for output in outputs])
        return dict(zip(self._cleaners, np.swapaxes(scores, 0, 1), strict=True))


def _ours(config: ConfigLike, samples: Samples, rate: int, **options: Any) -> Samples:
    return clean(samples, config, sample_rate=rate, **options)


def _transcribe(recogniser: Transcriber, name: str, recordings: Sequence[Samples]) -> list[str]:
    """`name` stands for the recogniser in the cache. bfloat16 halves the time, where the processor has it."""
    import torch

    with torch.autocast("cpu", torch.bfloat16, enabled=torch.cpu._is_avx512_bf16_supported()):
        return recogniser.transcribe(recordings)


def _by_tag(values: NDArray[Any], mixtures: Sequence[Mixture], tags: Sequence[str]) -> list[str]:
    groups = (values[[tag in mixture.tags for mixture in mixtures]] for tag in tags)
    return [f"{group.mean():.2f}" if len(group) else "" for group in groups]
