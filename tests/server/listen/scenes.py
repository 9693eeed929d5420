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


def stretches():
    """Each command with the audio before it, and then the rest with `None`."""
    parts = np.split(TALK, [round(seconds * 16_000) for seconds in COMMANDS])
    return zip(parts, [*(message for message, _ in COMMANDS.values()), None], strict=True)
