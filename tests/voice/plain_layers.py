"""The networks' cues and shared layers, written straight from their description."""

import numpy as np
from scipy.special import expit

from streamfront import models


def plain_cues(energies):
    level, peak, heard, floor, recent = 0.0, 0.0, 0, np.zeros(64), np.zeros(64)
    for energy in np.pad(energies.astype(float), ((0, 0), (0, 64 - energies.shape[1]))):
        now, power = np.log(energy + 1e-15), energy[4:52].sum()
        loudness = np.log(power + 1e-15)
        if power > 1e-12:
            heard = min(heard + 1, 1000)
            level += (loudness - level) * max(0.1 if loudness > level else 0.003, 1 / heard)
            peak = max(level, peak - 0.0006) if heard > 1 else level
            floor = floor + (now - floor) * np.where(now < floor, max(0.06, 1 / heard), max(0.005, heard**-1.5))
        change, recent = now - recent, 0.8 * recent + 0.2 * now
        overall = [loudness + 8, peak + 8, loudness - peak + 3, level - peak, floor[4:52].mean() - peak + 10]
        yield (
            0.3 * np.clip(now - level, -20, 8) + 2,
            0.4 * np.clip(now - floor, -5, 14) - 0.6,
            0.7 * change.clip(-5, 5),
            np.r_[0.3 * np.clip(overall, -12, 12), 1 - heard / 1000],
        )


def plain_heads(kind, energies):
    """For each frame, the outputs of a shipped network's last layer."""
    arrays = {name: array.astype(float) for name, array in models.read(models.SHIPPED / f"{kind}.npz").arrays.items()}

    def layer(name, *inputs):
        return np.concatenate([*inputs, [1]]) @ arrays[name]

    output = cell = np.zeros(arrays["memory"].shape[1] // 4)
    for cues in plain_cues(energies):
        summary = layer("summary", layer("patterns", np.concatenate(cues)[: len(arrays["patterns"]) - 1]).clip(0)).clip(
            0
        )
        admit, keep, news, show = np.split(layer("memory", summary, output), 4)
        cell = expit(keep) * cell + expit(admit) * np.tanh(news)
        output = expit(show) * np.tanh(cell)
        yield layer("head", layer("decoder", summary, output).clip(0))
