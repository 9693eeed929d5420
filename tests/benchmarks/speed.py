"""Every preset beside its peers, in one run on one core: `make benchmark`. It prints docs/measurements.md's tables."""

import platform
from functools import partial
from importlib.metadata import version
from typing import Literal

import llvmlite.binding
import numpy as np

from streamfront import PRESETS, Config, stages
from streamfront.presets.enhanced import particle
from tests.benchmarks import peers
from tests.benchmarks.timing import best_seconds, speech, table, use_one_core


def micros(contenders, seconds=20, rounds=9):
    """Microseconds per 10 ms of audio. Each contender is given the audio, and gives the work to time."""
    audio = speech(seconds)
    best = best_seconds({name: partial(prepare, audio) for name, prepare in contenders.items()}, rounds)
    return {name: 1e4 * taken / seconds for name, taken in best.items()}


def whole(config, **options):
    return partial(peers.whole, config=config, **options)


def pushes(preset, milliseconds=10):
    return partial(peers.pushes, preset=preset, milliseconds=milliseconds)


class Peak(stages.Stage):
    """About the least that a stage in plain Python can do, so that the time is the engine's."""

    type: Literal["benchmark_peak"] = "benchmark_peak"
    source: stages.Reads = "features"
    target: stages.Writes = "features"

    def design(self, grid, features):
        return stages.Design(hold_peak, outputs=[stages.Signal()], state={"held": 1})


def hold_peak(features, peak, held):
    peak[0] = held[0] = max(held[0], features[0])


WITH_PYTHON = PRESETS["snr-plp"].but(stages=[*PRESETS["snr-plp"].stages, Peak()])
SOSFILT = "SciPy `sosfilt`", peers.scipy_cochleagram
KALDI_FBANK = "kaldi-native-fbank", partial(peers.kaldi_pushes, kind="fbank")
KALDI_MFCC = "kaldi-native-fbank MFCC", partial(peers.kaldi_pushes, kind="mfcc")
GAMMATONE = Config(stages=[stages.Gammatone()], outputs=["bands"])

# The work, how we do it, the peer, how it does it, the target, and the seconds of audio.
RACES = [
    ("`cochleagram`, a file of 20 s", whole("cochleagram"), *SOSFILT, 50, 20),
    ("`cochleagram`, a file of 2 min", whole("cochleagram"), *SOSFILT, 50, 120),
    ("gammatone bank, whole file", whole(GAMMATONE), "`gammatone.gtgram`", peers.gtgram, 100, 20),
    ("`fbank`, 10 ms pushes", pushes("fbank"), *KALDI_FBANK, 3, 20),
    ("`fbank`, whole file", whole("fbank"), "asrfront", peers.asrfront_fbank, 0.5, 20),
    ("`snr-plp`, 10 ms pushes", pushes("snr-plp"), *KALDI_MFCC, 1.5, 20),
    ("`robust-2`, 10 ms pushes", pushes("robust-2"), *KALDI_MFCC, 0.5, 20),
    ("`robust-2`, 10 ms pushes", pushes("robust-2"), "RNNoise's C loop alone", peers.rnnoise, 10, 5),
    ("`snr-plp` with a stage in plain Python", pushes(WITH_PYTHON), "`snr-plp`", pushes("snr-plp"), 0.33, 20),
    (
        "particle filter, 23 x 200",
        whole("particle", outputs=["enhanced"]),
        "its scalar twin",
        peers.plain_particles,
        20,
        5,
    ),
    ("`vad`, 32 ms pushes", pushes("vad", 32), "Silero on ONNX Runtime", peers.silero, 3.5, 20),
    ("`vad`, 32 ms pushes", pushes("vad", 32), "earshot", peers.earshot, 0.8, 20),
    ("`clean`, 10 ms pushes", pushes("clean"), "GTCRN on ONNX Runtime", peers.gtcrn, 12, 5),
    (
        "`Listener`, with a wake word and a reference",
        peers.listener,
        "AEC3, Silero and the engine",
        peers.chain,
        1.1,
        10,
    ),
]


def races(missed):
    audio = speech(5)
    ours = peers.whole(audio, "cochleagram")()["features"]
    np.testing.assert_allclose(peers.scipy_cochleagram(audio)(), ours, atol=0.01)
    for work, ours, peer, theirs, target, seconds in RACES:
        took = micros({"ours": ours, "theirs": theirs}, seconds)
        ratio = took["theirs"] / took["ours"]
        missed += [f"{work}, against {peer}: {ratio:.3g}, not {target}"] * (ratio < target)
        yield work, peer, f"{ratio:.3g}"


def presets():
    """All take turns, so that the rows can be compared."""
    ways = {f"`{name}`": (whole(name), pushes(name)) for name in PRESETS}
    ways["`particle(blocks=True)`"] = whole(particle(blocks=True)), pushes(particle(blocks=True))
    contenders = {(name, way): prepare for name, both in ways.items() for way, prepare in enumerate(both)}
    took = micros({**contenders, "kaldi": KALDI_MFCC[1]})
    for name in ways:
        yield name, f"{took[name, 0]:.1f}", f"{took[name, 1]:.1f}"
    yield KALDI_MFCC[0], "", f"{took['kaldi']:.1f}"


if __name__ == "__main__":
    use_one_core()
    print(f"{llvmlite.binding.get_host_cpu_name()}, Python {platform.python_version()}, numba {version('numba')}")
    table("## Against peers", ["Work", "Peer", "Times as fast"], races(missed := []))
    table("## Every preset", ["µs per 10 ms of audio", "Whole file", "10 ms pushes"], presets())
    print("\nUnder its target:", *missed or ["nothing"], sep="\n  ")
