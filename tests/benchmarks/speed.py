"""Every preset beside its peers, in one run on one core: `python -m tests.benchmarks.speed`."""

from functools import partial
from typing import Literal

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
    ("`robust`, 10 ms pushes", pushes("robust"), *KALDI_MFCC, 0.5, 20),
    ("`robust`, 10 ms pushes", pushes("robust"), "RNNoise's C loop alone", peers.rnnoise, 10, 5),
    ("`robust-2`, 10 ms pushes", pushes("robust-2"), "`robust`", pushes("robust"), 0.33, 20),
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


def races():
    audio = speech(5)
    ours = peers.whole(audio, "cochleagram")()["features"]
    np.testing.assert_allclose(peers.scipy_cochleagram(audio)(), ours, atol=0.01)
    for work, ours, peer, theirs, target, seconds in RACES:
        took = micros({"ours": ours, "theirs": theirs}, seconds)
        yield work, f"{took['ours']:.2f}", peer, f"{took['theirs']:.2f}", f"{took['theirs'] / took['ours']:.3g}", target
    blocks = micros({"ours": whole(particle(blocks=True))}, 5)["ours"]
    yield "particle filter, in blocks", f"{blocks:.0f}", "real time", 10_000, f"{10_000 / blocks:.3g}", 5


def presets():
    for name in PRESETS:
        took = micros({"whole": whole(name), "pushes": pushes(name), "kaldi": KALDI_MFCC[1]})
        yield f"`{name}`", f"{took['whole']:.1f}", f"{took['pushes']:.1f}", f"{took['pushes'] / took['kaldi']:.2f}"


class Peak(stages.Stage):
    """About the least that a stage in plain Python can do, so that the time is the engine's."""

    type: Literal["benchmark_peak"] = "benchmark_peak"
    source: stages.Reads = "features"
    target: stages.Writes = "features"

    def design(self, grid, features):
        return stages.Design(hold_peak, outputs=[stages.Signal()], state={"held": 1})


def hold_peak(features, peak, held):
    peak[0] = held[0] = max(held[0], features[0])


def python_stages():
    for name in ("cochleagram", "snr-plp", "robust"):
        took = micros(
            {"alone": pushes(name), "with": pushes(PRESETS[name].but(stages=[*PRESETS[name].stages, Peak()]))}
        )
        yield f"`{name}`", f"{took['alone']:.1f}", f"{took['with']:.1f}", f"{took['with'] / took['alone']:.2f}", 3


if __name__ == "__main__":
    use_one_core()
    table("Microseconds per 10 ms of audio", ["Work", "Ours", "Peer", "Theirs", "Times as fast", "Target"], races())
    table("Every preset", ["Preset", "Whole file", "10 ms pushes", "Pushes, over Kaldi's MFCC"], presets())
    table("A stage in plain Python, 10 ms pushes", ["Preset", "Alone", "With it", "Ratio", "Target"], python_stages())
