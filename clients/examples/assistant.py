"""A voice assistant: say a wake word three times to teach it, then say it before each request.

python assistant.py [FILE]      # needs the `assistant` extra; with no file, it uses the microphone
"""

import sys
from collections.abc import Iterable, Iterator

import numpy as np
import torch
import transformers
from numpy.typing import NDArray
from wake_word import WakeWord

import streamfront
from streamfront import Microphone, Segmenter, Utterance
from streamfront.audio.files import read_mono

MODEL = "openai/whisper-tiny"
PATIENCE_S = 8  # how long after the wake word a request may begin
SHORTEST_S = 0.4  # less than this after the wake word is only its own tail

Samples = NDArray[np.float32]


class Whisper:
    def __init__(self) -> None:
        transformers.logging.set_verbosity_error()
        self.model = transformers.WhisperForConditionalGeneration.from_pretrained(MODEL)
        self.tokenizer = transformers.AutoTokenizer.from_pretrained(MODEL)

    def transcribe(self, log_mel: Samples) -> str:
        batch = torch.from_numpy(streamfront.whisper_input(log_mel))[None]
        tokens = self.model.generate(batch, language="en", task="transcribe")
        return self.tokenizer.batch_decode(tokens, skip_special_tokens=True)[0].strip()


def requests(chunks: Iterable[Samples]) -> Iterator[Samples]:
    """The log mel energies of whatever is said next after each wake word."""
    segmenter = Segmenter("whisper", pause_ms=600)
    wake_word = WakeWord()
    woken = None
    tell("Say your wake word three times, with a pause after each.")
    for chunk in chunks:
        for woken in wake_word.push(chunk):
            tell(f"Listening ({woken:.1f} s).")
        for utterance in segmenter.push(chunk):
            if not isinstance(utterance, Utterance):
                continue  # a speech_start event is where an assistant that talks would stop
            if not wake_word.ready:
                wake_word.enrol(utterance.start, utterance.end)
                tell("Ready." if wake_word.ready else "Again.")
            elif woken is not None and woken + SHORTEST_S < utterance.end and utterance.start < woken + PATIENCE_S:
                yield utterance.frames["features"][utterance.frames.times > woken]
                woken = None


def audio(path: str | None) -> Iterator[Samples]:
    if path:
        samples = np.pad(read_mono(path, 16_000), (0, 16_000))  # the pause that ends the last request
        yield from np.split(samples, range(320, len(samples), 320))
    else:
        with Microphone() as microphone:
            yield from microphone


def tell(message: str) -> None:
    print(message, file=sys.stderr)


if __name__ == "__main__":
    try:
        whisper = Whisper()
        for log_mel in requests(audio(sys.argv[1] if sys.argv[1:] else None)):
            print(whisper.transcribe(log_mel), flush=True)
    except streamfront.StreamfrontError as error:
        sys.exit(f"error: {error}")
    except KeyboardInterrupt:
        pass
