"""Make the live page's sample: two sentences in a Piper voice trained on the public-domain LJ Speech recordings.

pip install piper-tts huggingface_hub soundfile soxr
python tools/synthesise_sample.py

Piper draws random numbers, so each run gives a slightly different take.
"""

from pathlib import Path

import numpy as np
import soundfile
import soxr
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from piper import PiperVoice

VOICES, VOICE = "rhasspy/piper-voices", "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
SENTENCES = ("This voice is synthetic.", "Now add some noise, and watch.")
TARGET = Path(__file__).parents[1] / "clients/streamfront_clients/web/sample.wav"
RATE = 16_000
PAUSE_S, TAIL_S = 0.9, 0.5
PEAK = 0.5
ROOM_TONE = 3e-4
"""The RMS of the hiss under it all, since no microphone gives digital silence."""


def say(voice: PiperVoice, sentence: str) -> NDArray[np.float32]:
    audio = np.concatenate([chunk.audio_float_array for chunk in voice.synthesize(sentence)])
    return soxr.resample(audio, voice.config.sample_rate, RATE)


def main() -> None:
    voice = PiperVoice.load(hf_hub_download(VOICES, VOICE), hf_hub_download(VOICES, f"{VOICE}.json"))
    pause, tail = np.zeros(round(PAUSE_S * RATE)), np.zeros(round(TAIL_S * RATE))
    parts = [part for sentence in SENTENCES for part in (pause, say(voice, sentence))]
    speech = np.concatenate([*parts, tail], dtype=np.float64)
    hiss = ROOM_TONE * np.random.default_rng(0).standard_normal(len(speech))
    soundfile.write(TARGET, PEAK * speech / np.abs(speech).max() + hiss, RATE, "PCM_16")
    print(f"{TARGET}: {len(speech) / RATE:.2f} s")


if __name__ == "__main__":
    main()
