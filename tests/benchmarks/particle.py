"""The enhancers' speed: `python -m tests.benchmarks.particle`.

The particle filter is timed with all that feeds it (spectrum, mel bands, noise and level), and
its plain scalar twin on ready-made inputs, so the ratio understates the kernel's lead.
"""

import sys

import numpy as np

from streamfront import extract
from streamfront.presets.enhanced import particle
from tests.benchmarks import peers
from tests.benchmarks.timing import best_seconds, use_one_core
from tests.enhance import twins
from tests.enhance.scenes import enhance, logs, rms
from tests.signals import syllables, white

SECONDS = 5
PRESETS = ("particle", "vts", "vts-am")


def main():
    use_one_core()
    clean = syllables(SECONDS)
    audio = clean + white(SECONDS, 0.02)
    frames = enhance(audio, "particle", background_db=-100)
    arguments = twins.per_band(frames, twins.shipped("particle"))
    truth = logs(enhance(clean, "particle")["bands"])
    plain = np.minimum(twins.particle_filter(*arguments), logs(frames["bands"]))
    print(f"RMS log-mel error: {rms(logs(frames['enhanced']) - truth):.3f}, twin {rms(plain - truth):.3f}\n")

    seconds = best_seconds(
        {
            "twin": lambda: lambda: twins.particle_filter(*arguments),
            "filter": lambda: lambda: extract(audio, "particle", outputs=["enhanced"]),
            "blocks": lambda: peers.whole(audio, particle(blocks=True)),
            "kaldi": lambda: peers.kaldi_pushes(audio, "mfcc"),
            **{name: lambda name=name: peers.pushes(audio, name) for name in PRESETS},
        }
    )
    rows = [
        ("23 x 200 particles against the plain twin", "filter", seconds["twin"], 20),
        ("blocks of 1,800 particles against real time", "blocks", SECONDS, 5),
        *((f"{name} in 10 ms pushes against Kaldi's MFCC", name, seconds["kaldi"], 0.25) for name in PRESETS),
    ]
    print(f"{'':48}{'us/frame':>9}{'peer':>9}{'speed':>9}{'target':>9}")
    for title, name, peer, target in rows:
        ours, theirs = (1e6 * time / len(frames) for time in (seconds[name], peer))
        print(f"{title:48}{ours:9.1f}{theirs:9.1f}{theirs / ours:8.2f}x{target:8g}x")
    sys.exit(any(peer / seconds[name] < target for _, name, peer, target in rows))


if __name__ == "__main__":
    main()
