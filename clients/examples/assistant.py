"""A voice assistant: say "Okay Nabu" and a request. It answers aloud, and stops when you speak over it.

python assistant.py [WAKE_WORD]      # needs the `assistant` extra; put your own logic in `answer`
"""

import contextlib
import sys
from concurrent.futures import ThreadPoolExecutor

from speech_models import VOICE_RATE, speak, transcribe

import streamfront


def answer(request: str) -> str:
    return f"You said: {request} That is all I can do so far. You can cut in whenever you like, and I will stop."


def is_stop(word: streamfront.Utterance) -> bool:
    return "stop" in transcribe(word.audio).lower()


def main(wake: str = "okay_nabu") -> None:
    with ThreadPoolExecutor(1) as whisper, streamfront.Conversation(wake=wake, is_stop=is_stop) as conversation:
        print(f"Say {wake}.", file=sys.stderr)
        for event in conversation.events():
            match event.type:
                case "turn_pause" if event.utterance:  # it may be the end, so Whisper starts now
                    text = whisper.submit(transcribe, event.utterance.audio)
                case "turn_resume":
                    text.cancel()
                case "turn_end":
                    print("(revised) " * event.revises + text.result(), flush=True)
                    conversation.say(speak(answer(text.result())), sample_rate=VOICE_RATE)
                case "wake" | "interruption" | "sleep":
                    print(f"[{event.type}]", file=sys.stderr)


if __name__ == "__main__":
    try:
        with contextlib.suppress(KeyboardInterrupt):
            main(*sys.argv[1:2])
    except streamfront.StreamfrontError as error:
        sys.exit(f"error: {error}")
