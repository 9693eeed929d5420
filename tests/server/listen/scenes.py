"""A short conversation, and what the library's own listener makes of it."""

import functools

import numpy as np

from streamfront import Listener
from tests.stages.voice.scenes import scene
from tests.turns.scenes import REPLY, REPLY_OVER, run, setting
from tests.wake.recordings import ALEXA, REQUEST

TALK = np.rint(32767 * scene(0.8, ALEXA, 0.2, REQUEST, 3.2, REQUEST, 1.2)[0]).astype("<i2")
"""A wake word and a request; then, 1.7 s into the reply, the request again."""
COMMANDS = {
    4.7: ({"type": "replying", "replying": True}, REPLY),
    4.9: ({"type": "timings", "pause_ms": 2000}, setting("pause_ms", 2000)),
    7.6: ({"type": "replying", "replying": False}, REPLY_OVER),
    8.9: ({"type": "end_turn"}, Listener.end_turn),
}
"""At each time, a message and the same for the library."""


@functools.cache
def expected():
    return run(Listener(wake="alexa"), TALK, [(seconds, call) for seconds, (_, call) in COMMANDS.items()])


DRIVING = {
    0.2: ({"type": "announcing", "announcing": True}, setting("announcing", True)),
    0.5: ({"type": "announcing", "announcing": False}, setting("announcing", False)),
    1.7: ({"type": "wake"}, Listener.wake),
    4.9: ({"type": "sleep"}, Listener.sleep),
    6.2: ({"type": "wake"}, Listener.wake),
    6.3: ({"type": "announcing", "announcing": True}, setting("announcing", True)),
}
DRIVEN = {"push_to_talk": True, "live_audio": True, "wake_wait_s": 3}
"""A listener that only the program wakes."""


@functools.cache
def driven():
    return run(Listener(**DRIVEN), TALK, [(seconds, call) for seconds, (_, call) in DRIVING.items()])


def stretches(commands=COMMANDS):
    """Each command with the audio before it, and then the rest with `None`."""
    parts = np.split(TALK, [round(seconds * 16_000) for seconds in commands])
    return zip(parts, [*(message for message, _ in commands.values()), None], strict=True)
