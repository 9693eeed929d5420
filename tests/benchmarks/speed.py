"""Every preset beside its peers, in one run on one core: `python -m tests.benchmarks.speed`."""

from functools import partial

import numpy as np

from streamfront import PRESETS, Config, stages
from tests.benchmarks import peers
from tests.benchmarks.timing import best_seconds, speech, table, use_one_core

SECONDS = 20
AUDIO = speech(SECONDS)


def micros(contenders, rounds=9):
    """Microseconds per 10 ms of audio."""
    return {name: 1e4 * seconds / SECONDS for name, seconds in best_seconds(contenders, rounds).items()}


def targets():
    whole, pushes, kaldi = (partial(run, AUDIO) for run in (peers.whole, peers.pushes, peers.kaldi_pushes))
    np.testing.assert_allclose(peers.scipy_cochleagram(AUDIO)(), whole("cochleagram")()["features"], atol=0.01)
    bank = Config(stages=[stages.Gammatone()], outputs=["bands"])
    kaldi_mfcc = "kaldi-native-fbank MFCC", partial(kaldi, "mfcc")
    races = [
        (
            "`cochleagram`, whole file",
            partial(whole, "cochleagram"),
            "SciPy `sosfilt`",
            partial(peers.scipy_cochleagram, AUDIO),
            50,
        ),
        ("gammatone bank, whole file", partial(whole, bank), "`gammatone.gtgram`", partial(peers.gtgram, AUDIO), 100),
        ("`fbank`, 10 ms pushes", partial(pushes, "fbank"), "kaldi-native-fbank", partial(kaldi, "fbank"), 3),
        ("`fbank`, whole file", partial(whole, "fbank"), "asrfront", partial(peers.asrfront_fbank, AUDIO), 0.5),
        ("`snr-plp`, 10 ms pushes", partial(pushes, "snr-plp"), *kaldi_mfcc, 1.5),
    ]
    for work, ours, peer, theirs, target in races:
        took = micros({"ours": ours, "theirs": theirs})
        yield work, f"{took['ours']:.2f}", peer, f"{took['theirs']:.2f}", f"{took['theirs'] / took['ours']:.2f}", target


def presets():
    for name in PRESETS:
        took = micros(
            {
                "whole": partial(peers.whole, AUDIO, name),
                "pushes": partial(peers.pushes, AUDIO, name),
                "kaldi": partial(peers.kaldi_pushes, AUDIO, "mfcc"),
            }
        )
        yield f"`{name}`", f"{took['whole']:.1f}", f"{took['pushes']:.1f}", f"{took['pushes'] / took['kaldi']:.2f}"


if __name__ == "__main__":
    use_one_core()
    table("Microseconds per 10 ms of audio", ["Work", "Ours", "Peer", "Theirs", "Times as fast", "Target"], targets())
    table("Every preset", ["Preset", "Whole file", "10 ms pushes", "Pushes, over Kaldi's MFCC"], presets())
