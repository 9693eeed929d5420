"""Print when each side of a telephone call starts and stops speaking.

    STREAMFRONT_TOKEN=secret python twilio_calls.py --port 8000

Put it behind HTTPS, and have your TwiML fork the call's audio to it:

    <Start>
      <Stream url="wss://example.com/v1/twilio" track="both_tracks">
        <Parameter name="token" value="secret"/>
        <Parameter name="preset" value="vad"/>
      </Stream>
    </Start>
"""

import argparse

from fastapi import FastAPI

from streamfront import Frames
from streamfront_server import Call, ServerSettings, create_app, run


async def on_call(call: Call, frames: Frames) -> None:
    for event in frames.events:
        print(f"{call.call_sid!r} {call.track} {event.type} {event.time:.2f}", flush=True)
    if call.ended:
        print(f"{call.call_sid!r} {call.track} ended after {frames.start + len(frames)} frames", flush=True)


def app(settings: ServerSettings) -> FastAPI:
    return create_app(settings, on_call=on_call)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--port", type=int, default=8000)
    run(ServerSettings(port=parser.parse_args().port), app)
