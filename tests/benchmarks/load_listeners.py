"""Listeners beside `clean` on one worker: `python -m tests.benchmarks.load_listeners`.

It needs Linux, the extras `wake` and `codecs`, and two quiet cores. The counts follow from the server's CPU time.
"""

import asyncio
import statistics
import tempfile
import time

import av
import numpy as np
from websockets.asyncio.client import connect

from streamfront.audio.resample import resample
from streamfront_server.runtime.warmup import PAGE_OUTPUTS, PAGE_PRESET
from tests.benchmarks.load import UNLIMITED, cpu_s, settle
from tests.benchmarks.timing import table
from tests.server.listen.scenes import TALK
from tests.support.serving import Server

STREAMS, ROUNDS, MESSAGE_S = 40, 3, 0.02
PCM = [row.tobytes() for row in TALK[: len(TALK) // 320 * 320].reshape(-1, 320)]


def opus_packets():
    encoder = av.CodecContext.create("libopus", "w")
    encoder.sample_rate, encoder.layout, encoder.format, encoder.bit_rate = 48_000, "mono", "flt", 32_000
    frame = av.AudioFrame.from_ndarray(resample(TALK / 32768, 16_000, 48_000)[None], "flt", "mono")
    frame.sample_rate = 48_000
    return [*map(bytes, encoder.encode(frame))]


async def talk(url, messages, late_s):
    async with connect(url, compression=None) as socket:
        await socket.recv()
        reading, began = asyncio.create_task(last_message(socket)), time.monotonic() + late_s
        for number, message in enumerate(messages):
            await asyncio.sleep(began + number * MESSAGE_S - time.monotonic())
            await socket.send(message)
        await socket.send('{"type": "end"}')
        assert "done" in await reading


async def last_message(socket):
    return [message async for message in socket][-1]


def streams_a_core(server, route, messages):
    async def all_at_once():
        url = f"ws://127.0.0.1:{server.port}{route}"
        await asyncio.gather(*(talk(url, messages, late_s) for late_s in np.linspace(0, MESSAGE_S, STREAMS)))

    settle(server)
    before = cpu_s(server)
    asyncio.run(all_at_once())
    return STREAMS * len(messages) * MESSAGE_S / (cpu_s(server) - before)


def first_frames_s():
    """From a start with no cache to the end of a short stream like the page's."""
    with tempfile.TemporaryDirectory() as cache:
        began = time.monotonic()
        with Server(env={"NUMBA_CACHE_DIR": cache}) as server:
            query = f"preset={PAGE_PRESET}&outputs={','.join(PAGE_OUTPUTS)}"
            asyncio.run(talk(f"ws://127.0.0.1:{server.port}/v1/stream?{query}", PCM[:10], 0))
            return time.monotonic() - began


def main():
    contenders = {
        "`clean`": ("/v1/stream?preset=clean&format=binary", PCM),
        "A listener with a wake word (target: 0.67)": ("/v1/listen?wake=alexa", PCM),
        "The same, from Opus (target: two thirds of that)": ("/v1/listen?wake=alexa&encoding=opus", opus_packets()),
    }
    with Server(*UNLIMITED) as server:
        rounds = [[streams_a_core(server, *how) for how in contenders.values()] for _ in range(ROUNDS)]
    held = [*map(statistics.median, zip(*rounds, strict=True))]
    rows = [[name, f"{count:.0f}", f"{count / held[0]:.2f}"] for name, count in zip(contenders, held, strict=True)]
    table(f"{STREAMS} streams of 20 ms messages", ["Stream", "Streams for a full core", "Over `clean`'s"], rows)
    print(f"With no cache, the page's first frames take {first_frames_s():.1f} s.")


if __name__ == "__main__":
    main()
