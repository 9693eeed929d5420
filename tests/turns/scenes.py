"""A listener whose detector is exact, so that turns can be tested to the frame: any loud sound is speech."""

import itertools
from typing import Literal

import numpy as np

from streamfront import Config, Listener
from streamfront.stages import Denoise, Design, Reads, Signal, Stage, Writes
from tests.support.signals import white

RATE = 16_000


class Loudness(Stage):
    type: Literal["test_loudness"] = "test_loudness"
    source: Reads = "samples"
    target: Writes = "speech"

    def design(self, grid, samples):
        return Design(is_loud, outputs=[Signal(kind="probability")])


def is_loud(samples, speech):
    speech[0] = abs(samples[120:280]).max() > 0.01


EXACT = Config(stages=[Loudness(), Denoise(max_attenuation_db=0)], outputs=["speech"])


def exact(**options):
    return Listener(EXACT, **{"follow_talker": False, **options})


def bursts(*seconds):
    """Silence and "speech" in turn, for these lengths. No two stretches are alike."""
    levels = np.repeat(np.resize([0.0005, 0.1], len(seconds)), np.round(np.multiply(seconds, RATE)).astype(int))
    return (white(len(levels) / RATE, 1) * levels).astype(np.float32)


def run(listener, audio, calls=(), sizes=(1600,), flush=True):
    """The events. `calls` has `(seconds, function of the listener)`, and a function may give a new listener."""
    events, at, sizes = [], 0, itertools.cycle(sizes)
    for seconds, call in [*calls, (len(audio) / listener.format.sample_rate, lambda _: None)]:
        while at < (until := min(round(seconds * listener.format.sample_rate), len(audio))):
            events += listener.push(audio[at : (at := min(at + next(sizes), until))])
        listener = call(listener) or listener
    return events + listener.flush() if flush else events


def setting(name, value):
    return lambda listener: setattr(listener, name, value)


REPLY, REPLY_OVER = setting("replying", True), setting("replying", False)


def types(events):
    return " ".join(event.type.removeprefix("turn_") + (f":{event.reason}" if event.reason else "") for event in events)


def requests(events):
    return [event.utterance for event in events if event.type == "turn_end"]


def span(utterance):
    return utterance.audio_start, utterance.audio_start + len(utterance.audio) / utterance.sample_rate


def plain(events):
    """Events in a form that compares bit for bit."""
    return [
        (repr(e), e.audio is None or e.audio.tobytes(), u and (u.audio.tobytes(), u.frames.block.tobytes()))
        for e in events
        for u in [e.utterance]
    ]
