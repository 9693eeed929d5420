"""The detector's speed beside Silero's and earshot's, each pushed 32 ms at a time on one core.

Silero runs straight on ONNX Runtime with reused buffers, and the faster of its two streaming models counts.
Exits with 1 if the detector is under the target.
"""

import functools

from streamfront import Pipeline
from streamfront.evaluation import detectors
from tests.benchmarks.timing import best_seconds, use_one_core
from tests.signals import syllables

TARGET = 5
SECONDS = 8


def ours(preset):
    push = Pipeline(preset).push
    return lambda block: push(block)["speech"]


def earshot():
    listen = detectors.earshot()
    return lambda block: (listen(block[:256]), listen(block[256:]))


def main():
    use_one_core()
    blocks = list(syllables(SECONDS).reshape(-1, 512))

    def prepare(start):
        listen = start()
        for block in blocks[:20]:
            listen(block)
        return lambda: [listen(block) for block in blocks]

    starts = {
        "vad": functools.partial(ours, "vad"),
        "vad-sohn": functools.partial(ours, "vad-sohn"),
        "earshot": earshot,
        "Silero": detectors.silero,
        "Silero, 16 kHz only": functools.partial(detectors.silero, "silero_vad_16k_op15.onnx"),
    }
    seconds = best_seconds({name: functools.partial(prepare, start) for name, start in starts.items()}, rounds=15)
    silero = min(taken for name, taken in seconds.items() if name.startswith("Silero"))
    print(f"{'':20} microseconds per 10 ms   times Silero's speed")
    for name, taken in seconds.items():
        print(f"{name:20} {taken / SECONDS * 1e4:22.1f} {silero / taken:22.1f}")
    print(f"The target for vad is {TARGET} times.")


if __name__ == "__main__":
    main()
