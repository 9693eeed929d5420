"""Our presets and their peers, each in its fastest fair calling form.

Every function sets its contender up, untimed, and gives the work to time.
"""

import kaldi_native_fbank as knf
import numpy as np
from scipy.signal import sosfilt

from streamfront import PRESETS, Pipeline, extract, stages

RATE = 16_000


def chunks(audio, milliseconds):
    size = RATE * milliseconds // 1000
    return [audio[at : at + size] for at in range(0, len(audio) - size + 1, size)]


def whole(audio, config):
    return lambda: extract(audio, config)


def pushes(audio, preset, milliseconds=10):
    pipe, parts, name = Pipeline(preset), chunks(audio, milliseconds), PRESETS[preset].outputs[0]

    def work():
        for part in parts:
            pipe.push(part)[name]

    return work


def kaldi_pushes(audio, kind):
    """It is quicker with lists than with arrays, so it gets lists that are already made."""
    options = knf.FbankOptions() if kind == "fbank" else knf.MfccOptions()
    options.frame_opts.dither = 0
    options.mel_opts.num_bins = 80 if kind == "fbank" else 23
    online = knf.OnlineFbank(options) if kind == "fbank" else knf.OnlineMfcc(options)
    parts = [part.tolist() for part in chunks(audio * 32768, 10)]

    def work():
        taken = 0
        for part in parts:
            online.accept_waveform(RATE, part)
            if online.num_frames_ready > taken:
                online.get_frame(taken)
                taken += 1

    return work


def scipy_cochleagram(audio):
    """The same filters and energies through `sosfilt`, in float32, with overlaps summed only once."""
    grid = PRESETS["cochleagram"].grid(RATE)
    design = stages.Apgf().design(grid, stages.Signal(grid.window, "samples")).coefficients
    gains = (design["gains"] * grid.window) ** 0.25
    banks = [np.float32([[g, 0, 0, 1, -a1, -a2]] * 2) for g, (a1, a2) in zip(gains, design["taps"].T, strict=True)]

    def work():
        drive = audio[: len(audio) // 80 * 80].copy()
        drive[1:] -= np.float32(0.97) * drive[:-1]
        filtered = (sosfilt(sections, drive).reshape(-1, 80) for sections in banks)
        sums = np.stack([np.einsum("ij,ij->i", y, y) for y in filtered], axis=1)
        return np.log(np.maximum(sum(sums[i : len(sums) - 4 + i : 2] for i in range(5)) / 400, 1e-12))

    return work


def gtgram(audio):
    from gammatone.gtgram import gtgram

    return lambda: gtgram(audio, RATE, 0.025, 0.01, 32, 100)


def asrfront_fbank(audio):
    from asrfront.sensevoice import fbank_raw

    return lambda: fbank_raw(audio)
