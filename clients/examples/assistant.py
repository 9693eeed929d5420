"""A kitchen assistant. Say "Hey toaster", and then "set a timer for ten seconds" or "play some music".

python assistant.py [WAKE_WORDS [MUSIC_FILE]]      # needs the `assistant` extra; put your own logic in `answer`

Anybody can speak over it, answer its question, or say "stop".
"""

import contextlib
import itertools
import re
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from speech_models import VOICE_RATE, speak, transcribe

import streamfront
from streamfront.audio import AudioFile

NUMBERS = {"a": 1, "one": 1, "two": 2, "three": 3, "four": 4, "five": 5, "six": 6, "ten": 10, "twenty": 20}
SECOND = np.arange(VOICE_RATE) / VOICE_RATE
BELL = (0.2 * np.sin(2 * np.pi * 880 * SECOND) * np.exp(-6 * SECOND)).astype(np.float32)


class Kitchen:
    def __init__(self, conversation: streamfront.Conversation, music: str | None) -> None:
        self.conversation, self.music, self.offered_s = conversation, music, 0
        self.timer: threading.Timer | None = None

    def answer(self, request: str) -> str:
        if found := re.search(rf"\b(\d+|{'|'.join(NUMBERS)}) (second|minute)", request.lower()):
            return self.set_timer((NUMBERS.get(found[1]) or int(found[1])) * (60 if found[2] == "minute" else 1))
        if self.offered_s and (found := re.search(r"\b(yes|no)\b", request.lower())):
            return self.set_timer(self.offered_s) if found[1] == "yes" else "All right."
        if "music" in request.lower() and self.music:
            self.conversation.music.stop()
            with AudioFile(self.music) as file:
                self.conversation.music.play(endless(self.music), sample_rate=file.sample_rate)
            return "Here it is."
        return f"You said: {request} I can only set timers and play music. You can cut in whenever you like."

    def set_timer(self, seconds: int) -> str:
        if self.timer:  # there is only one, so a revised request replaces its own
            self.timer.cancel()
        self.timer = threading.Timer(seconds, self.ring, [seconds])
        self.timer.daemon = True
        self.timer.start()
        return f"{seconds} seconds, starting now."

    def ring(self, seconds: int) -> None:
        sys.stderr.write("[ring]\n")
        self.offered_s, sound = seconds, itertools.chain([BELL] * 3, speak("Your timer is done. Shall I set it again?"))
        question = self.conversation.announce(sound, sample_rate=VOICE_RATE, expect_answer=True)
        sys.stderr.write(f"[{question.wait().outcome}]\n")


def endless(path: str) -> Iterator[np.ndarray]:
    while True:
        with AudioFile(path) as file:
            yield from (0.3 * block for block in file.blocks())


def main(wake: str = "hey toaster", music: str | None = None) -> None:
    with ThreadPoolExecutor(1) as whisper, streamfront.Conversation(wake=wake, commands=["stop"]) as conversation:
        kitchen = Kitchen(conversation, music)
        print(f"Say {wake}.", file=sys.stderr)
        for event in conversation.events():
            match event.type:
                case "turn_pause" if event.utterance:  # it may be the end, so Whisper starts now
                    text = whisper.submit(transcribe, event.utterance.audio)
                case "turn_resume":
                    text.cancel()
                case "turn_end":
                    print("(revised) " * event.revises + text.result(), flush=True)
                    conversation.say(speak(kitchen.answer(text.result())), sample_rate=VOICE_RATE)
                case "command":
                    conversation.stop()
                    conversation.music.stop()
                    conversation.sleep()
                case "sleep":
                    kitchen.offered_s = 0
            if event.type in ("wake", "command", "interruption", "ignored", "sleep"):
                sys.stderr.write(f"[{event.type}]\n")


if __name__ == "__main__":
    try:
        with contextlib.suppress(KeyboardInterrupt):
            main(*sys.argv[1:3])
    except streamfront.StreamfrontError as error:
        sys.exit(f"error: {error}")
