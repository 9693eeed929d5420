"""A voice assistant: say a wake word three times to teach it, then say it before each request.

It answers aloud, and stops when you speak over it. Put your own logic in `answer`.

python assistant.py [FILE]      # needs the `assistant` extra; given a recording, it only transcribes
"""

import sys
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import torch
import transformers
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from wake_word import WakeWord

import streamfront
from streamfront import Cleaner, Duplex, Event, Segmenter, Utterance
from streamfront.audio import read_mono

MODEL = "openai/whisper-tiny"
VOICES, VOICE = "rhasspy/piper-voices", "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
GREETING = "Say your wake word three times, with a pause after each."
PATIENCE_S = 8  # how long after the wake word a request may begin
SHORTEST_S = 0.4  # less than this after the wake word is only its own tail
RATE = 16_000

Samples = NDArray[np.float32]


def answer(request: str) -> str:
    return f"You said: {request} That is all I can do so far. You can cut in whenever you like, and I will stop."


class Whisper:
    def __init__(self) -> None:
        transformers.logging.set_verbosity_error()
        self.model = transformers.WhisperForConditionalGeneration.from_pretrained(MODEL)
        self.tokenizer = transformers.AutoTokenizer.from_pretrained(MODEL)

    def transcribe(self, log_mel: Samples) -> str:
        batch = torch.from_numpy(streamfront.whisper_input(log_mel))[None]
        tokens = self.model.generate(batch, language="en", task="transcribe")
        return self.tokenizer.batch_decode(tokens, skip_special_tokens=True)[0].strip()


class Voice:
    def __init__(self, room: Duplex) -> None:
        from piper import PiperVoice  # a recording needs no voice

        self.room = room
        self.piper = PiperVoice.load(hf_hub_download(VOICES, VOICE), hf_hub_download(VOICES, f"{VOICE}.json"))

    def say(self, text: str) -> None:
        tell(f"> {text}")
        for sentence in self.piper.synthesize(text):  # each plays while the next is made
            self.room.play(0.5 * sentence.audio_float_array, sample_rate=sentence.sample_rate)


def requests(chunks: Iterable[Samples], voice: Voice | None = None) -> Iterator[Samples]:
    """The log mel energies of whatever is said next after each wake word, or over the voice."""
    # A room's chunks have a second channel, of what was played. Naming it takes the assistant's own voice out.
    audio: dict[str, Any] = {"channels": 2, "reference_channel": 1} if voice else {}
    segmenter = Segmenter("whisper", pause_ms=600, **audio)
    without_echo = Cleaner(max_attenuation_db=0, **audio).push if voice else np.asarray
    wake_word = WakeWord()
    woken, now, greeted = None, 0.0, -1.0
    (voice.say if voice else tell)(GREETING)
    for chunk in chunks:
        now += len(chunk) / RATE
        if voice and voice.room.playing and not wake_word.ready:
            greeted = now  # the canceller learns the room from the greeting, and some echo may pass meanwhile
        for woken in wake_word.push(without_echo(chunk)):
            tell(f"Listening ({woken:.1f} s).")
        for heard in segmenter.push(chunk):
            match heard:
                case Event(type="speech_start") if voice and voice.room.playing and wake_word.ready:
                    voice.room.stop()
                    woken = heard.time - SHORTEST_S  # cutting in needs no wake word
                    tell(f"Interrupted ({heard.time:.1f} s).")
                case Utterance() if not wake_word.ready and heard.start > greeted:
                    wake_word.enrol(heard.start, heard.end)
                    tell("Ready." if wake_word.ready else "Again.")
                case Utterance() if woken and woken + SHORTEST_S < heard.end and heard.start < woken + PATIENCE_S:
                    yield heard.frames["features"][heard.frames.times > woken]
                    woken = None


def converse(whisper: Whisper) -> None:
    with Duplex(sample_rate=RATE) as room:
        voice = Voice(room)
        for log_mel in requests(room, voice):
            request = whisper.transcribe(log_mel)
            print(request, flush=True)
            voice.say(answer(request))


def transcribe(whisper: Whisper, path: str) -> None:
    samples = np.pad(read_mono(path, RATE), (0, RATE))  # the pause that ends the last request
    for log_mel in requests(np.split(samples, range(320, len(samples), 320))):
        print(whisper.transcribe(log_mel), flush=True)


def tell(message: str) -> None:
    print(message, file=sys.stderr)


if __name__ == "__main__":
    try:
        if sys.argv[1:]:
            transcribe(Whisper(), sys.argv[1])
        else:
            converse(Whisper())
    except streamfront.StreamfrontError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        pass
