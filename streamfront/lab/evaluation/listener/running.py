"""Runs a listener over a scene as a live program would, and the bare wake word engine beside it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamfront.audio.pcm import to_int16
from streamfront.audio.reference.columns import picked_channels
from streamfront.errors import needs_extra
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.corpus.teachers import silero_stream
from streamfront.lab.evaluation.echo.peers import aec3_stream
from streamfront.lab.evaluation.listener.test_sets import Scene
from streamfront.listener import Listener
from streamfront.turns.events import ListenerEvent
from streamfront.utterance import Utterance
from streamfront.wake.engine import BLOCK

SLACK_S = 0.05
"""A request whose audio lacks more than this of its speech is not whole."""

_SAME_SAYING_S = 1.0


class Heard(NamedTuple):
    at: float
    """How many seconds of audio had been pushed when the event came."""
    event: ListenerEvent


def listen(scene: Scene, *, reply: tuple[float, float] | None = None, **options: Any) -> list[Heard]:
    """Push 30 ms at a time. A reply plays between the times in `reply`."""
    audio = scene.microphone if scene.reference is None else np.c_[scene.microphone, scene.reference]
    listener = Listener(**options, **picked_channels(scene.reference is not None))
    heard = []
    for at in range(0, len(audio), BLOCK):
        listener.replying = reply is not None and reply[0] <= at / RATE < reply[1]
        heard += [Heard((at + BLOCK) / RATE, event) for event in listener.push(audio[at : at + BLOCK])]
    return heard + [Heard(len(audio) / RATE, event) for event in listener.flush()]


def of_type(heard: Sequence[Heard], *types: str) -> list[Heard]:
    return [one for one in heard if one.event.type in types]


def requests_in(heard: Sequence[Heard], kind: str = "turn_end") -> list[Utterance]:
    return [one.event.utterance for one in of_type(heard, kind) if one.event.utterance]


def holds(heard: Sequence[Heard], start: float, end: float, share: float = 1, kind: str = "turn_end") -> bool:
    """Whether one request's audio holds this share of the time from `start` to `end`."""
    start, end = start + SLACK_S, end - SLACK_S
    spans = ((one.audio_start, one.audio_start + len(one.audio) / RATE) for one in requests_in(heard, kind))
    return any(min(end, last) - max(start, first) >= share * (end - start) for first, last in spans)


class Cue:
    """A stand-in for an engine, which reports a word at a known time. So any recorded voice can wake a listener."""

    def __init__(self, end_s: float, delay_s: float = 0.12) -> None:
        self._due, self._delay_s = (end_s + delay_s) * RATE, delay_s
        self.reset()

    def reset(self) -> None:
        self._heard = 0

    def push(self, samples: Samples) -> tuple[str, float] | None:
        self._heard += len(samples)
        return ("cue", self._delay_s) if 0 <= self._heard - self._due < len(samples) else None


def bare_engine(words: Sequence[str]) -> Callable[[Samples], bool]:
    """microWakeWord as its package's README runs it: it takes audio, and tells whether a word was heard."""
    with needs_extra("wake"):
        from pymicro_wakeword import MicroWakeWord, MicroWakeWordFeatures, Model

    models, features = [MicroWakeWord.from_builtin(Model(word)) for word in words], MicroWakeWordFeatures()

    def push(samples: Samples) -> bool:
        rows = features.process_streaming(to_int16(samples).tobytes())
        return any([model.process_streaming(row) for row in rows for model in models])  # noqa: C419 (all must run)

    return push


def bare_wakes(words: Sequence[str], microphone: Samples) -> list[float]:
    """When the bare engine hears a word in the untouched microphone. Detections that run together count once."""
    push = bare_engine(words)
    times = [at / RATE for at in range(0, len(microphone), BLOCK) if push(microphone[at : at + BLOCK])]
    return [time for time, last in zip(times, [-np.inf, *times], strict=False) if time - last > _SAME_SAYING_S]


def peers_in_a_chain(word: str, scene: Scene) -> Iterator[None]:
    """AEC3 with its noise suppressor, and then Silero and the bare engine, 10 ms at a time."""
    assert scene.reference is not None
    cancel, detect, spot = aec3_stream(), silero_stream(), bare_engine([word])

    def run(microphone: Samples, reference: Samples) -> Iterator[None]:
        waiting = microphone[:0]
        for pair in zip(microphone.reshape(-1, HOP), reference.reshape(-1, HOP), strict=True):
            spot(cleaned := cancel(*pair))
            if len(waiting := np.concatenate([waiting, cleaned])) >= 512:
                detect(waiting[:512])
                waiting = waiting[512:]
            yield

    return run(scene.microphone, scene.reference)
