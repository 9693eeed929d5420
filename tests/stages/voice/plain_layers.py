"""The networks' cues and shared layers, written straight from their description."""

import numpy as np
from scipy.special import expit

from streamfront import models


def plain_cues(energies, deaf=False):
    level, peak, heard, floor, recent = 0.0, 0.0, 0, np.zeros(64), np.zeros(64)
    for energy in np.pad(energies.astype(float), ((0, 0), (0, 64 - energies.shape[1]))):
        power = energy[4:52].sum()
        loudness = np.log(power + 1e-15)
        if power > 1e-12:
            heard = min(heard + 1, 1000)
            level += (loudness - level) * max(0.1 if loudness > level else 0.003, 1 / heard)
            peak = max(level, peak - 0.0006) if heard > 1 else level
        now = np.log(energy + (1e-7 * max(power, np.exp(level)) + 1e-12 if deaf else 1e-15))
        if power > 1e-12:
            floor = floor + (now - floor) * np.where(now < floor, max(0.06, 1 / heard), max(0.005, heard**-1.5))
        change, recent = now - recent, 0.8 * recent + 0.2 * now
        overall = [loudness + 8, peak + 8, loudness - peak + 3, level - peak, floor[4:52].mean() - peak + 10]
        yield (
            0.3 * np.clip(now - level, -20, 8) + 2,
            0.4 * np.clip(now - floor, -5, 14) - 0.6,
            0.7 * change.clip(-5, 5),
            np.r_[0.3 * np.clip(overall, -12, 12), 1 - heard / 1000],
        )


def plain_ripple_cues(levels):
    last, earlier, usual = np.zeros((3, 64))
    for level in levels:
        ripple = np.convolve(np.pad(level, 2, "edge"), [-1, -1, 4, -1, -1], "valid").clip(-3, 3)
        slope = np.convolve(earlier, [1, 0, -1], "same")
        products = ripple**2, (ripple - earlier) ** 2, (ripple - usual) ** 2, (ripple - earlier) * slope
        depth, *changes, glide = np.reshape(products, (4, 8, 8)).sum(axis=2)
        likeness = [5 * np.sqrt(change / (change + depth + 0.1)) - 3 for change in changes]
        yield np.concatenate([0.8 * np.sqrt(depth) - 2, *likeness, 1.5 * (glide / (depth + 2)).clip(-2, 2)])
        last, earlier, usual = ripple, last, 0.93 * usual + 0.07 * ripple


class Layers:
    """A shipped network's layers, by name."""

    def __init__(self, name):
        self.arrays, self.memories = models.read(models.SHIPPED / f"{name}.npz").arrays, {}

    def dense(self, name, *inputs):
        return np.concatenate([*inputs, [1]]) @ self.arrays[name].astype(float)

    def lstm(self, name, *inputs):
        output, cell = self.memories.get(name, np.zeros((2, self.arrays[name].shape[1] // 4)))
        admit, keep, news, show = np.split(self.dense(name, *inputs, output), 4)
        cell = expit(keep) * cell + expit(admit) * np.tanh(news)
        self.memories[name] = expit(show) * np.tanh(cell), cell
        return self.memories[name][0]


def plain_heads(kind, energies):
    """For each frame, the outputs of the last layer of the mask network, or of the detector's first edition."""
    layers = Layers(kind)
    for cues in plain_cues(energies):
        patterns = layers.dense("patterns", np.concatenate(cues)[: len(layers.arrays["patterns"]) - 1]).clip(0)
        summary = layers.dense("summary", patterns).clip(0)
        yield layers.dense("head", layers.dense("decoder", summary, layers.lstm("memory", summary)).clip(0))


def plain_convolutional_detector(energies, edition):
    """For each frame of each whole pair, the logits of speech and of a turn."""
    layers, cues = Layers(f"vad.{edition}"), [*plain_cues(energies, deaf=True)]
    ripples = [*plain_ripple_cues(level for level, *_ in cues)]
    logits = np.full((2, 2), -np.inf)
    for at in range(0, len(cues) - 1, 2):
        if edition == 3 and expit(logits[1]).max() < 0.15 and energies[at + 1].sum() <= 1e-12:  # it rests
            yield from logits[[1, 1]]
            continue
        by_band = np.transpose([*cues[at][:3], *cues[at + 1][:3]])
        found = [layers.dense("patterns", by_band[band : band + 9].ravel()).clip(0) for band in range(0, 56, 5)]
        hidden = [layers.dense("summary", *found, cues[at][3], ripples[at], cues[at + 1][3], ripples[at + 1]).clip(0)]
        for memory in ("quick_memory", "slow_memory"):
            hidden.append(layers.lstm(memory, *hidden))
        yield from (logits := layers.dense("head", layers.dense("decoder", *hidden).clip(0)).reshape(2, 2))
