"""The canceller in hard rooms: late echoes, two loudspeakers, and a call's first reply."""

from collections.abc import Sequence

import numpy as np

from streamfront import Config, Pipeline
from streamfront.audio.reference.columns import picked_channels
from streamfront.lab.corpus import devices
from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.mixing import Samples, at_snr, decibels
from streamfront.lab.evaluation.echo.test_sets import SETTLED, Scene
from streamfront.lab.evaluation.tables import Table

_MORE_DELAYS_MS = 0, 550, 1500, 2550  # past the scenes' own 20 to 400


def compare(config: Config, scenes: Sequence[Scene], songs: Sequence[Samples], rooms: Sequence[Samples]) -> Table:
    """`config` gives `speech`. Each song has two columns, and the scenes hold echo alone."""
    rows = []
    for more_ms in _MORE_DELAYS_MS:
        late = more_ms * RATE // 1000
        streams = [np.c_[devices.delayed(scene.microphone, late), scene.reference] for scene in scenes]
        name = f"Speech, {20 + more_ms} to {400 + more_ms} ms late"
        rows.append([name, *_scores(config, streams, SETTLED + late)])
    calls = [np.pad(np.c_[scene[:2]], ((RATE, 0), (0, 0))) for scene in scenes]
    rows.append(["Speech, from digital silence", *_scores(config, calls, SETTLED + RATE)])
    stereo = [np.c_[_from_two_loudspeakers(song, rooms, turn), song] for turn, song in enumerate(songs)]
    mixed = [np.c_[stream[:, 0], stream[:, 1:].mean(axis=1)] for stream in stereo]
    for name, streams in (("Stereo music, a mono reference", mixed), ("Stereo music, both channels", stereo)):
        rows.append([name, *_scores(config, streams, SETTLED)])
    header = ["Echo", "Removed, dB", "The least, dB", "False starts", "Seconds"]
    return Table("Echo alone, through the canceller and vad, each from a stream's start", header, rows)


def _from_two_loudspeakers(song: Samples, rooms: Sequence[Samples], turn: int) -> Samples:
    sides = (devices.through(side, rooms[(2 * turn + number) % len(rooms)]) for number, side in enumerate(song.T))
    echo = at_snr(devices.delayed(np.sum([*sides], axis=0), RATE // 8), 1, 27)
    return echo + at_snr(np.random.default_rng(turn).standard_normal(len(echo), np.float32), 1, 75)


def _scores(config: Config, streams: Sequence[Samples], settled: int) -> list[object]:
    removed, starts = [], 0
    for stream in streams:
        pipe = Pipeline(config, outputs=["speech", "samples"], **picked_channels(stream.shape[1] - 1))
        frames = pipe.push(stream)
        left = frames["samples"][:, : pipe.layout.grid.hop].ravel()
        removed.append(decibels(stream[settled : len(left), 0], left[settled:]))
        starts += sum(event.type == "speech_start" for event in frames.events)
    return [float(np.mean(removed)), min(removed), starts, sum(map(len, streams)) // RATE]
