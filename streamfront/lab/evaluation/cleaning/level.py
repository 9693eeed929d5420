"""Gain controls compared: where they bring speech, and what they do to noise and to peaks."""

from collections.abc import Mapping, Sequence

import numpy as np

from streamfront.lab.corpus.activity import HOP, RATE, activity
from streamfront.lab.corpus.mixing import Samples, active_power, at_level, at_snr
from streamfront.lab.evaluation.cleaning.peers import Clean
from streamfront.lab.evaluation.tables import Table

LEVEL_DBFS = -23

_INPUTS_DB = -50, -35, -15
_SETTLING_FRAMES, _JUDGED_S, _SNR_DB = 300, 3, 25


def compare(controls: Mapping[str, Clean], talks: Sequence[Samples], noise: Samples) -> Table:
    """Each talk is judged over the 3 s that follow its first 3 s of speech."""
    rows = []
    for name, control in controls.items():
        levels, peak = [], 0.0
        for talk in talks:
            start = HOP * int(np.searchsorted(np.cumsum(activity(talk)), _SETTLING_FRAMES))
            noisy = talk + at_snr(np.resize(noise, len(talk)), active_power(talk, RATE), _SNR_DB)
            outputs = [control(at_level(noisy, level_db, RATE).clip(-1, 1), RATE) for level_db in _INPUTS_DB]
            levels.append([10 * np.log10(active_power(x[start : start + _JUDGED_S * RATE], RATE)) for x in outputs])
            peak = max(peak, *(float(np.abs(x).max()) for x in outputs))
        alone = control(at_snr(noise[: 30 * RATE], 1, 55), RATE)[-5 * RATE :]
        spans = [f"{column.mean():.1f} ± {column.std():.1f}" for column in np.transpose(levels)]
        rows.append([name, *spans, float(10 * np.log10(np.mean(alone**2) + 1e-20)), f"{peak:.2f}"])
    header = ["Gain control", *(f"From {level_db} dBFS" for level_db in _INPUTS_DB), "Noise alone, from -55", "Peak"]
    return Table(f"The level in dBFS after 3 s of speech, over {len(talks)} recordings", header, rows)
