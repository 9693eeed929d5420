"""Make recordings of the built-in wake words for `streamfront evaluate listener`, in three public-domain Piper voices.

pip install piper-tts huggingface_hub soundfile
python tools/synthesise_wake_words.py FOLDER

Each is played back up to a tenth faster or slower, as if by another speaker. Each run gives other takes.
"""

import random
import sys
from pathlib import Path

import numpy as np
import soundfile
from huggingface_hub import hf_hub_download
from piper import PiperVoice, SynthesisConfig
from synthesise_replies import SENTENCES as VOICES

WORDS = {"alexa": "Alexa", "okay_nabu": "Okay Nabu", "hey_jarvis": "Hey Jarvis", "hey_mycroft": "Hey Mycroft"}
TAKES = 5


def main(folder: Path) -> None:
    draw = random.Random()
    for number, name in enumerate(VOICES):
        voice = PiperVoice.load(*(hf_hub_download("rhasspy/piper-voices", name + end) for end in ("", ".json")))
        for word, text in WORDS.items():
            (folder / word).mkdir(parents=True, exist_ok=True)
            for take in range(TAKES):
                chunks = voice.synthesize(
                    text + draw.choice(".,?!"), SynthesisConfig(length_scale=draw.uniform(0.9, 1.3))
                )
                samples = 0.9 * np.concatenate([chunk.audio_float_array for chunk in chunks])
                rate = round(voice.config.sample_rate * draw.uniform(0.9, 1.1), -2)
                soundfile.write(folder / word / f"{take}-{number}.flac", samples, int(rate))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
