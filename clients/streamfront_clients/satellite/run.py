"""One run of Home Assistant's voice pipeline: a request goes up, and events come back."""

import time

from aioesphomeapi import api_pb2 as api

from streamfront_clients.satellite.link import Link

_CHUNK_BYTES = 4096


class Run:
    """Making one starts it. `phrase` is the wake word, by which Home Assistant chooses the pipeline."""

    def __init__(self, link: Link, phrase: str = "") -> None:
        self.link, self.phrase, self.began = link, phrase, time.monotonic()
        self.sent = 0
        self.is_listening = True
        self.has_started = False
        """Whether Home Assistant has said so."""
        self.is_final = False
        """Whether Home Assistant may have acted on it. Then it is too late to revise the request."""
        self.is_responding = False
        """Whether Home Assistant waits to be told that the reply is over."""
        self.has_reply = self.continues = False
        self.is_empty = False
        """It stands for a question that cannot be answered, and is aborted once it has started."""
        self.url = ""
        link.send(api.VoiceAssistantRequest(start=True, wake_word_phrase=phrase))

    def stream(self, audio: bytearray) -> None:
        """Send what is new of the request's audio."""
        if self.is_listening:
            for at in range(self.sent, len(audio), _CHUNK_BYTES):
                self.link.send(api.VoiceAssistantAudio(data=bytes(audio[at : at + _CHUNK_BYTES])))
            self.sent = len(audio)

    def end_audio(self) -> None:
        if self.is_listening:
            self.is_listening = False
            self.link.send(api.VoiceAssistantAudio(end=True))

    def abort(self) -> None:
        self.link.send(api.VoiceAssistantRequest(start=False))
