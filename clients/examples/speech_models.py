"""The example assistants' recogniser and voice: Whisper and Piper. Importing this downloads and loads both."""

import threading
from collections.abc import Iterator

import numpy as np
import torch
import transformers
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from piper import PiperVoice

import streamfront

MODEL = "openai/whisper-tiny"
VOICES, VOICE = "rhasspy/piper-voices", "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
VOICE_RATE = 22_050

transformers.logging.set_verbosity_error()
_whisper = transformers.WhisperForConditionalGeneration.from_pretrained(MODEL)
_tokenizer = transformers.AutoTokenizer.from_pretrained(MODEL)
_piper = PiperVoice.load(hf_hub_download(VOICES, VOICE), hf_hub_download(VOICES, f"{VOICE}.json"))
_one_at_a_time = threading.Lock()


def transcribe(audio: NDArray[np.float32]) -> str:
    """The English text of up to 30 s of 16 kHz audio."""
    log_mel = streamfront.extract(audio, "whisper", sample_rate=16_000)["features"]
    with _one_at_a_time:
        batch = torch.from_numpy(streamfront.whisper_input(log_mel))[None]
        tokens = _whisper.generate(batch, language="en", task="transcribe")
        return _tokenizer.batch_decode(tokens, skip_special_tokens=True)[0].strip()


def speak(text: str) -> Iterator[NDArray[np.float32]]:
    """The text as audio at `VOICE_RATE`, a sentence at a time."""
    for sentence in _piper.synthesize(text):
        yield 0.5 * sentence.audio_float_array
