"""Pickles in awkward states. Run on release 0.3.0, this file wrote them, and what each went on to give."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import soundfile

from streamfront import Segmenter, Utterance

STORED = Path(__file__).with_name("0.3.0.npz")
SAID = np.pad(soundfile.read(STORED.parents[1] / "wake/request.flac", dtype="float32")[0], (4000, 12_000))
PLAYED = 0.3 * SAID[::-1]
CASES = {
    # The cleaner's frames do not line up with the canceller's.
    "three-pipelines": ("whisper", {"channels": 2, "reference_channel": 1}, np.c_[SAID + np.roll(PLAYED, 800), PLAYED]),
    # An utterance waits for its cleaned audio.
    "waiting": ("vad-sohn", {"pause_ms": 10}, SAID),
}


def rest_of(segmenter, audio):
    found = [item for item in segmenter.push(audio) + segmenter.flush() if isinstance(item, Utterance)]
    return {
        "times": np.array([(one.start, one.end, one.audio_start, one.snr_db) for one in found]),
        "audio": np.concatenate([one.audio[::7] for one in found]),
        "speech": np.concatenate([one.frames["speech"] for one in found]),
    }


@pytest.mark.parametrize("case", CASES)
def test_it_goes_on_as_it_did(case):
    stored = np.load(STORED)
    segmenter = Segmenter.from_pickle(stored[f"{case}.pickle"].tobytes())
    for name, values in rest_of(segmenter, CASES[case][2][stored[f"{case}.cut"] :]).items():
        np.testing.assert_allclose(values, stored[f"{case}.{name}"], atol=1e-3, err_msg=name)


if __name__ == "__main__":
    arrays = {}
    for case, (preset, options, audio) in CASES.items():
        segmenter, cut = Segmenter(preset, clean="clean-asr", **options), 16_001
        segmenter.push(audio[:cut])
        while case == "waiting" and not segmenter._cleaning._waiting:
            segmenter.push(audio[cut : (cut := cut + 50)])
            assert cut < len(audio)
        saved = {"pickle": np.frombuffer(pickle.dumps(segmenter, 5 if case == "waiting" else 2), np.uint8), "cut": cut}
        arrays |= {f"{case}.{name}": value for name, value in (saved | rest_of(segmenter, audio[cut:])).items()}
    np.savez_compressed(STORED, **arrays)
