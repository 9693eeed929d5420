"""A voice assistant in a browser: the service, one page, and a route that answers with Whisper and Piper.

python web_assistant.py [--port 8000]      # needs the `assistant` extra; then open /assistant

It serves this machine alone. To serve others, put your own sign-in before `/answer`.
"""

import argparse
import io
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import numpy as np
import soundfile
from fastapi import Body, FastAPI, Response
from speech_models import VOICE_RATE, speak, transcribe

from streamfront.audio import read_mono
from streamfront_server import ServerSettings, create_app, run

PAGE = Path(__file__).with_suffix(".html")


def answer(request: str) -> str:
    return f"You said: {request} That is all I can do so far. You can cut in whenever you like, and I will stop."


def app(settings: ServerSettings) -> FastAPI:
    service = create_app(settings)

    @service.get("/assistant")
    def page() -> Response:
        return Response(PAGE.read_bytes(), media_type="text/html")

    @service.post("/answer")
    def reply(wav: Annotated[bytes, Body(media_type="audio/wav")]) -> Response:
        """A request's audio in, and the reply's out. The headers hold the words of both."""
        text = answer(request := transcribe(read_mono(wav, 16_000)))
        soundfile.write(spoken := io.BytesIO(), np.concatenate([*speak(text)]), VOICE_RATE, format="WAV")
        return Response(
            spoken.getvalue(), headers={"Request": quote(request), "Reply": quote(text)}, media_type="audio/wav"
        )

    return service


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--port", type=int, default=8000)
    port = parser.parse_args().port
    print(f"The assistant will be at http://127.0.0.1:{port}/assistant", flush=True)
    run(ServerSettings(host="127.0.0.1", port=port, token=None), app)
