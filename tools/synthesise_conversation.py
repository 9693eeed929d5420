"""Make the listening view's sample conversation, in two Piper voices that were trained on public-domain recordings.

pip install piper-tts huggingface_hub soundfile soxr
python -m tools.synthesise_conversation

Piper draws random numbers, so a wake word is said again until its engine hears it.
"""

from pathlib import Path

import numpy as np
import soundfile
from huggingface_hub import hf_hub_download
from piper import PiperVoice

from streamfront import Listener
from streamfront.audio import read_mono
from tools.synthesise_sample import RATE, VOICE, VOICES, say

FOLDER = Path(__file__).parents[1] / "clients/streamfront_clients/web/listening/voices"
PERSON = "en/en_US/john/medium/en_US-john-medium.onnx"
WAKE_WORDS = {
    "okay_nabu": "Okay Nahboo.",
    "hey_jarvis": "Hey Jarvis.",
    "hey_mycroft": "Hey Mycroft.",
    "alexa": "Alexa.",
}
LINES = {"request": "What will the weather be like tomorrow?", "objection": "Just tell me about the weekend instead."}
"""They have no commas, at which this voice pauses for long enough to end a turn."""
REPLY = (
    "This is a sample reply, and it goes on for a while. Speak over it, and it turns itself down. "
    "Keep speaking, and it stops to listen to you."
)
TAKES = 10


def load(voice: str) -> PiperVoice:
    return PiperVoice.load(hf_hub_download(VOICES, voice), hf_hub_download(VOICES, f"{voice}.json"))


def record(name: str, voice: PiperVoice, text: str) -> Path:
    audio, path = say(voice, text), FOLDER / f"{name}.mp3"
    soundfile.write(path, 0.4 * audio / np.abs(audio).max(), RATE, compression_level=0.6)
    return path


def is_heard(word: str, path: Path) -> bool:
    audio = np.pad(read_mono(path, RATE), RATE)
    audio += 3e-4 * np.random.default_rng(0).standard_normal(len(audio))
    return any(event.type == "wake" for event in Listener(wake=word).push(audio))


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    person = load(PERSON)
    for word, text in WAKE_WORDS.items():
        if not any(is_heard(word, record(word, person, text)) for _ in range(TAKES)):
            raise SystemExit(f"{word} was not heard in {TAKES} takes")
    for name, text in LINES.items():
        record(name, person, text)
    record("reply", load(VOICE), REPLY)


if __name__ == "__main__":
    main()
