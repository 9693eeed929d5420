"""Features and speech events from the microphone, beside whatever else an asyncio program does."""

import asyncio
import contextlib

import streamfront


async def main() -> None:
    pipe = streamfront.Pipeline("snr-plp", outputs=["features", "speech", "snr_db"])
    async with streamfront.Microphone() as microphone:
        print(f"listening to {microphone.device.name}", flush=True)
        async for chunk in microphone:
            frames = pipe.push(chunk)
            for event in frames.events:
                size, snr_db = frames["features"].shape[1], frames["snr_db"][-1]
                print(f"{event.time:.2f} s: {event.type}, SNR {snr_db:.0f} dB, {size} features a frame", flush=True)


if __name__ == "__main__":
    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(main())
