"""Make recordings of the built-in wake words for `streamfront evaluate listener`, in three public-domain Piper voices.

pip install ".[assistant,evaluate]"
python tools/synthesise_wake_words.py FOLDER

Each is played back up to a tenth faster or slower, as if by another speaker. Piper mispronounces some takes, so only
those are kept that the bare engine hears with no room and no noise. Each run gives other takes.
"""

import itertools
import random
import sys
from pathlib import Path

import numpy as np
import soundfile
from huggingface_hub import hf_hub_download
from piper import PiperVoice, SynthesisConfig
from synthesise_replies import SENTENCES as VOICES

from streamfront.audio.resample import resample
from streamfront.lab.evaluation.listener.running import bare_wakes

WORDS = {"alexa": "Alexa", "okay_nabu": "Okay Nabu", "hey_jarvis": "Hey Jarvis", "hey_mycroft": "Hey Mycroft"}
TAKES, TRIES = 5, 12


def said(voice: PiperVoice, text: str) -> np.ndarray:
    chunks = voice.synthesize(text + random.choice(".,?!"), SynthesisConfig(length_scale=random.uniform(0.9, 1.3)))
    samples = 0.5 * np.concatenate([chunk.audio_float_array for chunk in chunks])
    return resample(samples, int(round(voice.config.sample_rate * random.uniform(0.9, 1.1), -2)), 16_000)


def main(folder: Path) -> None:
    for number, name in enumerate(VOICES):
        voice = PiperVoice.load(*(hf_hub_download("rhasspy/piper-voices", name + end) for end in ("", ".json")))
        for word, text in WORDS.items():
            (folder / word).mkdir(parents=True, exist_ok=True)
            takes = (said(voice, text) for _ in range(TRIES))
            heard = (samples for samples in takes if bare_wakes([word], np.pad(samples, 24_000)))
            for take, samples in enumerate(itertools.islice(heard, TAKES)):
                soundfile.write(folder / word / f"{take}-{number}.flac", samples, 16_000)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
