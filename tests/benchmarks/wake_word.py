"""Hits and false alarms of the example wake word engine: python -m tests.benchmarks.wake_word [--held-out]

Each of six speakers' ten digits is a wake word in turn, enrolled clean from takes 5 to 7. The same speaker's takes
0 to 4 of all ten digits follow, in a random order. `--held-out`, for tuning, uses takes 10 to 14 and training noises.
"""

import copy
import sys
from collections import Counter

import numpy as np

from clients.examples.wake_word import WakeWord
from streamfront import Segmenter, Utterance
from streamfront.audio.decoding.files import read_mono
from streamfront.lab.evaluation.recognition.test_sets import Word, join
from tests.stages.voice.scenes import RATE, scene
from tests.support import needs

TRAINING_NOISES = ["ambient/rain", "ambient/doing-the-dishes", "ambient/wind", "ambient/waves", "music/brahms"]
LATE_S = 0.2  # a word's end may be found this far into the pause after it


def enrolled(takes, floor):
    """A spotter that has heard the takes as the example would, and the time at which they ended."""
    audio, _ = scene(1, takes[0], 1, takes[1], 1, takes[2], 1.5, floor=floor)
    spotter, segmenter = WakeWord(), Segmenter("vad", pause_ms=600)
    for chunk in np.array_split(audio, 20):
        spotter.spot(chunk)
        for item in segmenter.push(chunk):
            if isinstance(item, Utterance) and not spotter.ready:
                spotter.enrol(item.start, item.end)
    return spotter, len(audio) / RATE


def main(held_out):
    data = needs.data()
    part, takes = ("train", range(10, 15)) if held_out else ("test", range(5))
    paths = [data / f"noise/train/{name}.ogg" for name in TRAINING_NOISES] if held_out else data.glob("noise/test/*")
    noises = [read_mono(path, RATE) for path in sorted(paths)]
    talk = np.concatenate([read_mono(path, RATE) for path in sorted(data.glob(f"read-speech/{part}/*.flac"))[:150]])
    speakers = sorted({path.stem.split("_")[1] for path in data.glob("digits/*.wav")})

    def said(digit, speaker, take):
        return read_mono(data / f"digits/{digit}_{speaker}_{take}.wav", RATE)

    words = [Word(str(d), speaker, t, said(d, speaker, t)) for speaker in speakers for d in range(10) for t in takes]
    tally = Counter()
    for number, (speaker, stream) in enumerate(zip(speakers, join(words, RATE), strict=True)):
        for digit in range(10):
            spotter, began = enrolled([said(digit, speaker, t) for t in (5, 6, 7)], stream.speech_power**0.5 / 180)
            tally["not enrolled"] += not spotter.ready
            wanted = np.array(stream.labels) == str(digit)
            for name, mixed in {"clean": stream, "10 dB": stream.with_noise(noises[(number + digit) % 5], 10)}.items():
                heard = np.array(copy.deepcopy(spotter).spot(np.pad(mixed.samples, (0, RATE // 2)))) - began
                hits = sum(np.any((heard > start) & (heard < end + LATE_S)) for start, end in stream.spans[wanted])
                tally.update({f"{name} hits": hits, f"{name} false": len(heard) - hits})
            tally.update(wanted=wanted.sum(), others=(~wanted).sum())
            tally["read"] += len(spotter.spot(np.roll(talk, -(10 * number + digit) * 30 * RATE)[: 30 * RATE]))
    for name in ("clean", "10 dB"):
        hits, false = tally[f"{name} hits"], tally[f"{name} false"]
        print(f"{name}: {hits} hits of {tally['wanted']} ({hits / tally['wanted']:.0%}); ", end="")
        print(f"{false} false alarms in {tally['others']} other digits ({false / tally['others']:.1%})")
    print(f"read speech: {tally['read']} false alarms in {5 * len(speakers)} minutes")
    print(f"words that failed to enrol, and so count as missed: {tally['not enrolled']}")


if __name__ == "__main__":
    main("--held-out" in sys.argv)
