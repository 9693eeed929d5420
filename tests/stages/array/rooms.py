"""Small arrays in a made-up room: a direct path, and a tail that differs from one microphone to the next."""

import numpy as np
from scipy import signal

from streamfront import Config, Pipeline
from streamfront import stages as s
from tests.stages.voice.scenes import RATE
from tests.support.signals import pushed
from tests.wake.recordings import REPLY, REQUEST

TALK = np.resize(REPLY, 14 * RATE) * np.float32(0.02 / REPLY.std())
SAID = REQUEST * np.float32(0.03 / REQUEST.std())
PERSON, TELEVISION, FAN = 2, -3, 0
"""Places, as the samples between one microphone and the next."""


def heard(dry, place, microphones=4, tail=0.5, seconds=0.4):
    """`tail` is the reverberation's amplitude over the direct sound's, and `seconds` its time to fall by 60 dB."""
    times = np.arange(round(seconds * RATE)) / RATE
    responses = np.random.default_rng(place + 9).standard_normal((microphones, len(times))) * 1000 ** (-times / seconds)
    responses[:, :80] = 0
    responses *= tail / np.linalg.norm(responses[0])
    responses[np.arange(microphones), 24 + place * np.arange(microphones)] = 1
    return signal.fftconvolve(dry[:, None], responses.T, axes=0)[24 : 24 + len(dry)].astype(np.float32)


def hiss(like, level=1e-4, seed=0):
    return level * np.random.default_rng(seed).standard_normal(like.shape, np.float32)


def snr_db(truth, estimate):
    """Whatever the estimate's gain."""
    truth = truth * (estimate @ truth / (truth @ truth))
    return 10 * np.log10(truth @ truth / np.sum((estimate - truth) ** 2))


def front(audio, *stages, **options):
    """What the array gives later stages."""
    config = Config(stages=[*stages, s.Denoise(max_attenuation_db=0)], outputs=["audio"], edges="pad")
    pipe = Pipeline(config, **{"channels": audio.shape[1], "array": True, **options})
    return pushed(pipe, audio, [len(audio)])["audio"].ravel()[: len(audio)]


def spectra(audio, stage, *outputs):
    """The stage's input and outputs, by frame, channel and bin, and the mask. A frame is one block."""
    stages = [s.ArrayBlocks(), s.ArraySpectra(), s.ArrayMask(edition=2), stage]
    config = Config(stages=stages, outputs=["array.spectra", *outputs, "array.mask"], hop_ms=20, window_ms=20)
    *both, mask = map(Pipeline(config, channels=audio.shape[1]).push(audio).__getitem__, config.outputs)
    return *(real + 1j * imaginary for real, imaginary in (np.split(one.astype(float), 2, -1) for one in both)), mask
