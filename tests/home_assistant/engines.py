"""Whisper and Piper as one Wyoming service, as Home Assistant's own add-ons are."""

import asyncio
import time

import numpy as np
import soundfile
from wyoming.asr import Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.info import AsrModel, AsrProgram, Attribution, Info, TtsProgram, TtsVoice
from wyoming.server import AsyncEventHandler

from clients.examples.speech_models import VOICE_RATE, _piper, speak, transcribe

_piper.config.noise_scale = _piper.config.noise_w_scale = 0  # so that each run hears the same sayings
_piper.config.length_scale = 1.1

_ABOUT = {"attribution": Attribution("", ""), "installed": True, "description": None, "version": None}
INFO = Info(
    asr=[AsrProgram(name="whisper", models=[AsrModel(name="tiny", languages=["en"], **_ABOUT)], **_ABOUT)],
    tts=[TtsProgram(name="piper", voices=[TtsVoice(name="ljspeech", languages=["en"], **_ABOUT)], **_ABOUT)],
)


def spoken(text):
    return np.concatenate([*speak(text)])


class Engines(AsyncEventHandler):
    heard: list[tuple[str, float, float]] = []  # noqa: RUF012
    """Each request's text, the time of its last audio, and the time of its end."""

    async def handle_event(self, event):
        match event.type:
            case "describe":
                await self.write_event(INFO.event())
            case "audio-start":
                self._audio, self._last = bytearray(), 0
            case "audio-chunk":
                self._audio += event.payload
                self._last = time.monotonic()
            case "audio-stop":
                ended, samples = time.monotonic(), np.frombuffer(self._audio, "<i2") / np.float32(32_768)
                soundfile.write(f"request-{len(self.heard)}.wav", samples, 16_000)
                text = await asyncio.to_thread(transcribe, samples) if len(samples) else ""
                self.heard.append((text, self._last, ended))
                await self.write_event(Transcript(text).event())
            case "synthesize":
                samples = await asyncio.to_thread(spoken, event.data["text"])
                await self.write_event(AudioStart(VOICE_RATE, 2, 1).event())
                await self.write_event(AudioChunk(VOICE_RATE, 2, 1, (samples * 32_767).astype("<i2").tobytes()).event())
                await self.write_event(AudioStop().event())
        return True
