"""Our presets and their peers, each in its fastest fair calling form.

Every function sets its contender up, untimed, and gives the work to time.
"""

import ctypes

import kaldi_native_fbank as knf
import numpy as np
from scipy.signal import sosfilt

from streamfront import PRESETS, Listener, Pipeline, extract, stages
from streamfront.audio.resample import resample
from streamfront.lab.corpus.teachers import silero_stream
from streamfront.lab.evaluation.cleaning import peers as cleaners
from streamfront.lab.evaluation.listener.running import peers_in_a_chain
from streamfront.lab.evaluation.listener.test_sets import Scene
from streamfront.lab.evaluation.vad import peers as detectors
from tests.stages.echo.scenes import echo_of
from tests.stages.enhance import twins
from tests.stages.enhance.scenes import enhance

RATE = 16_000


def chunks(audio, milliseconds):
    size = RATE * milliseconds // 1000
    return [audio[at : at + size] for at in range(0, len(audio) - size + 1, size)]


def whole(audio, config, **options):
    extract(audio[:1600], config, sample_rate=RATE, **options)  # there are more presets than plans are cached
    return lambda: extract(audio, config, sample_rate=RATE, **options)


def pushes(audio, preset, milliseconds=10):
    pipe, parts = Pipeline(preset), chunks(audio, milliseconds)
    name = pipe.config.outputs[0]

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


def silero(audio):
    """Straight on ONNX Runtime, with reused buffers. Its model for 16 kHz alone is no quicker."""
    listen, blocks = silero_stream(), chunks(audio, 32)
    listen(blocks[0])
    return lambda: [listen(block) for block in blocks]


def earshot(audio):
    listen, blocks = detectors.earshot(), chunks(audio, 16)
    return lambda: [listen(block) for block in blocks]


def rnnoise(audio):
    """Its own C loop, without the resampling before it or the cepstra after it."""
    from pyrnnoise import rnnoise

    fast = resample(audio, RATE, 48_000) * np.float32(32768)
    state, pointer = rnnoise.create(), ctypes.POINTER(ctypes.c_float)
    frames = [frame.ctypes.data_as(pointer) for frame in fast[: len(fast) // 480 * 480].reshape(-1, 480)]
    return lambda: [rnnoise.lib.rnnoise_process_frame(state, frame, frame) for frame in frames]


def gtcrn(audio):
    step, hops = cleaners.Gtcrn().step, chunks(audio, 16)
    return lambda: [step(hop) for hop in hops]


def _call(audio):
    """A reply's echo throughout, and a person for the second half."""
    played = audio[::-1].copy()
    return Scene(echo_of(played) + audio * (np.arange(len(audio)) > len(audio) / 2), [], played)


def listener(audio):
    scene, ours = _call(audio), Listener(wake="okay_nabu", channels=2, reference_channel=1)
    pairs = np.c_[scene.microphone, scene.reference].astype(np.float32).reshape(-1, 160, 2)
    return lambda: [ours.push(pair) for pair in pairs]


def chain(audio):
    steps = peers_in_a_chain("okay_nabu", _call(audio))
    return lambda: [*steps]


def plain_particles(audio):
    """The twin gets ready-made inputs, while our filter is timed with all that feeds it."""
    arguments = twins.per_band(enhance(audio, "particle", background_db=-100), twins.shipped("particle"))
    return lambda: twins.particle_filter(*arguments)
