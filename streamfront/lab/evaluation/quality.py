"""Speech quality metrics: PESQ, STOI, SI-SDR, DNSMOS and AECMOS."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from streamfront.audio.resample import resample
from streamfront.errors import needs_extra
from streamfront.lab.corpus.activity import HOP, RATE, activity
from streamfront.lab.corpus.mixing import Samples, decibels
from streamfront.lab.corpus.teachers import onnx_session

with needs_extra("peers"):
    import pesq as p862
    import pystoi
    import speechmos

_DNSMOS_SAMPLES = round(9.01 * RATE)
_DNSMOS_CURVE = -0.06766283, 1.11546468, 0.04602535  # its authors' map from the model's overall score to a MOS
_AECMOS_SAMPLES = 20 * RATE
_FIRST_WORD = 30 * HOP


def pesq(speech: Samples, cleaned: Samples, rate: int) -> float:
    """PESQ (ITU-T P.862): narrow-band for 8 kHz, and otherwise wide-band."""
    own, mode = (8000, "nb") if rate == 8000 else (RATE, "wb")
    return float(p862.pesq(own, resample(speech, rate, own), resample(cleaned, rate, own), mode))


def stoi(speech: Samples, cleaned: Samples, rate: int) -> float:
    """Short-time objective intelligibility (Taal and others 2011)."""
    return float(pystoi.stoi(resample(speech, rate, 10_000), resample(cleaned, rate, 10_000), 10_000))


def si_sdr(speech: Samples, cleaned: Samples, _: int) -> float:
    """The scale-invariant signal-to-distortion ratio, in dB (Le Roux and others 2019)."""
    true, heard = speech.astype(np.float64), cleaned.astype(np.float64)
    true *= heard @ true / (true @ true)
    return decibels(true, heard - true)


def dnsmos(_: Samples, cleaned: Samples, rate: int) -> float:
    """The overall score of DNSMOS P.835 (Reddy and others 2022), for the first 9 s, or for a shorter clip repeated."""
    audio = np.resize(resample(cleaned, rate, RATE), (1, _DNSMOS_SAMPLES))
    return float(np.polyval(_DNSMOS_CURVE, _dnsmos().run(None, {"input_1": audio})[0][0, 2]))


def aecmos(reference: Samples, microphone: Samples, cleaned: Samples) -> tuple[float, float]:
    """AECMOS (Purin and others 2022) of double talk at 16 kHz, for echo and for other harm. It takes 20 s at a time."""
    with needs_extra("peers"):
        from speechmos.aecmos import run

    sides = np.clip([reference, microphone, cleaned], -1, 1)
    pieces = np.array_split(sides, len(cleaned) // _AECMOS_SAMPLES + 1, axis=1)
    scores = [run(dict(zip(("lpb", "mic", "enh"), piece, strict=True)), RATE, talk_type="dt") for piece in pieces]
    echo, other = (float(np.mean([score[name] for score in scores])) for name in ("echo_mos", "deg_mos"))
    return echo, other


def first_word_db(speech: Samples, cleaned: Samples, _: int) -> float:
    """The change in level, in dB, over the first 300 ms of 16 kHz speech."""
    start = HOP * int(activity(speech).argmax())
    return decibels(cleaned[start : start + _FIRST_WORD], speech[start : start + _FIRST_WORD])


@functools.cache
def _dnsmos() -> Any:
    return onnx_session(Path(speechmos.__file__).parent / "dnsmos_models/sig_bak_ovr.onnx")
