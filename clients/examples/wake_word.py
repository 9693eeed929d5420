"""A wake word engine of one's own: it matches three examples of any word against a stream of features.

python wake_word.py      # say a word three times, and from then on it wakes a listener
"""

import contextlib
import itertools
from collections import deque

import numpy as np
from numpy.typing import NDArray

from streamfront import PRESETS, Config, Listener, Microphone, Pipeline, Segmenter, Utterance, stages

Floats = NDArray[np.float32]

# The `vts` preset, changed to suit one speaker: finer cepstra, and statistics that hold through long silences.
CEPSTRA = 20
CONFIG = Config(
    stages=(
        *PRESETS["vad"].stages,
        *itertools.takewhile(lambda stage: stage.type != "cepstra", PRESETS["vts"].stages),
        stages.Cepstra(count=CEPSTRA),
        stages.Normalise(gate="speech", memory_ms=10_000),
        stages.Deltas(order=1, reach_ms=40),
    ),
    outputs=("features", "snr_db"),
)
WEIGHTS = np.repeat([1, 6], CEPSTRA)  # the deltas are smaller than the cepstra, and survive noise better

THRESHOLD = 0.41  # raise it for fewer misses and more false alarms
PER_SPREAD = 0.46  # a word whose examples differ more gets more room
PER_DB = 0.0018  # and so does speech in noise
SETTLE_S = 0.12  # a match that has not improved for this long has found the word's end


class Template:
    """Dynamic time warping, a frame at a time, against one example said up to twice as fast or as slowly."""

    def __init__(self, example: Floats) -> None:
        self.example = example
        # For the stream's last two frames, the cost of the best match that ends at each frame of the example.
        # Two zeros stand in front, so that a match may begin at any time.
        self.last = self.before = np.r_[0, 0, np.full(len(example), np.inf)]

    def distance(self, frame: Floats) -> float:
        """The mean cosine distance along the best match that ends at this frame."""
        cost = 1 - self.example @ frame
        in_step, slower = self.last[1:-1], self.before[1:-1]
        faster = self.last[:-2] + np.concatenate([[0], cost[:-1]])
        now = np.concatenate([[0, 0], cost + np.minimum(np.minimum(in_step, slower), faster)])
        self.before, self.last = self.last, now
        return float(now[-1]) / len(cost)


class WakeWord:
    """`push` and `reset` make it a `streamfront.WakeWordEngine`. Teach it first, with `spot` and `enrol`."""

    def __init__(self, name: str = "taught") -> None:
        self.name = name
        self.pipe = Pipeline(CONFIG, analysis_rate=8000)  # the telephone band has the best SNR
        self.recent: deque[tuple[float, Floats]] = deque(maxlen=500)
        self.examples: list[Floats] = []
        self.templates: list[Template] = []
        self.spread = 0.0
        self.best = (THRESHOLD, np.inf)  # the score and time of the best match since the last wake

    @property
    def ready(self) -> bool:
        return bool(self.templates)

    def enrol(self, start: float, end: float) -> None:
        """Take what was just said between these times as an example, if it is as long as a word or two."""
        if 0.12 < end - start < 2.5:
            self.examples.append(np.array([frame for time, frame in self.recent if start <= time < end]))
        if len(self.examples) == 3:
            pairs = itertools.permutations(self.examples, 2)
            padded = ((Template(one), np.pad(other, ((25, 25), (0, 0)))) for one, other in pairs)
            self.spread = float(np.mean([min(1, *map(template.distance, other)) for template, other in padded]))
            self.templates = [Template(example) for example in self.examples]

    def push(self, samples: Floats) -> tuple[str, float] | None:
        """The word's name and how long ago it ended, if it has just been said."""
        ended = self.spot(samples)
        return (self.name, self.pipe.received / 16_000 - ended[-1]) if ended else None

    def reset(self) -> None:
        """Drop any match that is under way. The pipeline's statistics stay, since they describe the speaker."""
        self.templates = [Template(example) for example in self.examples] if self.ready else []
        self.best = (THRESHOLD, np.inf)

    def spot(self, chunk: Floats) -> list[float]:
        """Take 16 kHz audio, and give the times at which the word ended."""
        frames = self.pipe.push(chunk)
        features = frames["features"] * WEIGHTS
        features /= np.maximum(np.linalg.norm(features, axis=1, keepdims=True), 1e-6)
        heard = []
        for time, frame, snr_db in zip(frames.times, features, frames["snr_db"].clip(5, 30), strict=True):
            self.recent.append((time, frame))
            if self.ready:
                distance = sum(template.distance(frame) for template in self.templates) / len(self.templates)
                self.best = min(self.best, (distance - PER_SPREAD * self.spread + PER_DB * snr_db, time))
            if time > self.best[1] + SETTLE_S:
                heard.append(self.best[1])
                self.reset()
        return heard


def main() -> None:
    engine, segmenter = WakeWord(), Segmenter("vad", pause_ms=600)
    with Microphone() as microphone:
        print("Say your wake word three times, with a pause after each.", flush=True)
        while not engine.ready:
            engine.spot(chunk := next(microphone))
            for word in (item for item in segmenter.push(chunk) if isinstance(item, Utterance)):
                engine.enrol(word.start, word.end)
        listener = Listener(wake=engine)
        print("Now say it, and a request.", flush=True)
        for chunk in microphone:
            for event in listener.push(chunk):
                print(event.type, event.utterance or "", flush=True)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        main()
