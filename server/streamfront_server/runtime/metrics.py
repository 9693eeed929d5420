"""Prometheus metrics. Workers that share a port add theirs up through files in one folder."""

import asyncio
import os
from pathlib import Path

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest, multiprocess

SHARED_FOLDER = "PROMETHEUS_MULTIPROC_DIR"
_BATCH_S = 0.02
_DELAYS_S = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.5, 2.5)


class Metrics:
    def __init__(self) -> None:
        self._registry = own = CollectorRegistry()
        self.streams = Gauge("streamfront_streams", "Streams open now.", registry=own, multiprocess_mode="livesum")
        self.opened = Counter("streamfront_streams_opened", "Streams admitted.", registry=own)
        self.uploads = Counter("streamfront_uploads", "Uploads admitted.", registry=own)
        self.audio = Counter("streamfront_audio_seconds", "Audio analysed.", registry=own)
        self.refusals = Counter("streamfront_refusals", "Errors sent to clients.", ["code"], registry=own)
        self._delay = Histogram(
            "streamfront_processing_delay_seconds",
            "From taking an audio message to handing over its last frames.",
            buckets=_DELAYS_S,
            registry=own,
        )
        self._unrecorded: list[tuple[float, float]] = []

    def count_message(self, audio_s: float, delay_s: float) -> None:
        """Noted now and recorded in a batch: one at a time, that would cost as much as the analysis."""
        if not self._unrecorded:
            asyncio.get_running_loop().call_later(_BATCH_S, self.record)
        self._unrecorded.append((audio_s, delay_s))

    def record(self) -> None:
        batch, self._unrecorded = self._unrecorded, []
        self.audio.inc(sum(audio_s for audio_s, _ in batch))
        for _, delay_s in batch:
            self._delay.observe(delay_s)

    def exposition(self) -> bytes:
        if not (folder := os.environ.get(SHARED_FOLDER)):
            return generate_latest(self._registry)
        _forget_dead_workers(folder)
        everyone = CollectorRegistry()
        multiprocess.MultiProcessCollector(everyone, folder)
        return generate_latest(everyone)


def _forget_dead_workers(folder: str) -> None:
    """A worker that was killed could not count its streams down."""
    if os.name != "posix":  # elsewhere, signal 0 is no mere question
        return
    for path in Path(folder).glob("gauge_livesum_*.db"):
        try:
            os.kill(int(path.stem.rpartition("_")[2]), 0)
        except (ProcessLookupError, PermissionError):
            path.unlink(missing_ok=True)
