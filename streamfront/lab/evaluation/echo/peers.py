"""Peer echo cancellers, for 16 kHz. Neither is told the delay."""

import ctypes
from collections.abc import Callable

import numpy as np

from streamfront.errors import needs_extra
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.evaluation.running import in_hops

Cancel = Callable[[Samples, Samples], Samples]
"""From the microphone and the reference to the microphone less its echo, in step with it."""

_SPEEX_TAPS = 60 * HOP  # it has no delay tracker, so its filter must span the delay and the room


def aec3_stream() -> Cancel:
    """WebRTC's AEC3 and then its noise suppressor at the `high` level, as browsers run them, a hop at a time."""
    with needs_extra("peers"):
        from pywebrtc_audio import AudioProcessor

    return AudioProcessor(RATE, echo_cancellation=True, noise_suppression=True, ns_level=2).process


def aec3(microphone: Samples, reference: Samples) -> Samples:
    """`aec3_stream` over whole signals."""
    return in_hops(aec3_stream(), [microphone, reference], HOP, 224, RATE)


def speex(microphone: Samples, reference: Samples) -> Samples:
    """Speex's canceller (Valin 2007) and its preprocessor."""
    with needs_extra("peers"):
        from pyaec import lib

    def step(*hops: Samples) -> Samples:
        words = [np.clip(np.round(hop * 32768), -32768, 32767).astype(np.int16) for hop in (*hops, hops[0])]
        lib.AecCancelEcho(state, *(hop.ctypes.data_as(ctypes.POINTER(ctypes.c_int16)) for hop in words), HOP)
        return (words[-1] / 32768).astype(np.float32)

    state = lib.AecNew(HOP, _SPEEX_TAPS, RATE, True)
    try:
        return in_hops(step, [microphone, reference], HOP, HOP, RATE)
    finally:
        lib.AecDestroy(state)


PEERS: dict[str, Cancel] = {"aec3": aec3, "speex": speex}
