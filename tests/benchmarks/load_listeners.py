"""Listeners beside `clean` on one worker, and the first start: `python -m tests.benchmarks.load_listeners [CHECKOUT]`.

It needs Linux, the extra `wake`, and two quiet cores: the server gets one, and its clients the other. The
counts follow from the server's CPU time once the streams are open, as in `load`. Each stream holds a wake word and two
requests. The first start has both cores, and is compared with another checkout's.
"""

import asyncio
import contextlib
import os
import sys
import tempfile
import time
from pathlib import Path

import av
import numpy as np
from websockets.asyncio.client import connect

from streamfront.audio.resample import resample
from streamfront_server.runtime.warmup import PAGE_OUTPUTS, PAGE_PRESET
from tests.benchmarks.load import UNLIMITED, cpu_s, pin, settle
from tests.benchmarks.load_generator import MESSAGE_S
from tests.benchmarks.timing import table
from tests.server.listen.scenes import TALK
from tests.support.serving import Server

STREAMS, ROUNDS = 40, 7
PCM = [row.tobytes() for row in TALK[: len(TALK) // 320 * 320].reshape(-1, 320)]


def opus_packets():
    encoder = av.CodecContext.create("libopus", "w")
    encoder.sample_rate, encoder.layout, encoder.format, encoder.bit_rate = 48_000, "mono", "flt", 32_000
    frame = av.AudioFrame.from_ndarray(resample(TALK / 32768, 16_000, 48_000)[None], "flt", "mono")
    frame.sample_rate = 48_000
    return [*map(bytes, encoder.encode(frame))]


async def paced(socket, messages, late_s):
    began = time.monotonic() + late_s
    for number, message in enumerate(messages):
        await asyncio.sleep(began + number * MESSAGE_S - time.monotonic())
        await socket.send(message)


async def talk(url, messages, count=1, measure=lambda: 0):
    """Open streams, and send on all. Gives how much `measure` grew while they sent."""
    async with contextlib.AsyncExitStack() as stack:
        sockets = [await stack.enter_async_context(connect(url, compression=None)) for _ in range(count)]
        await asyncio.gather(*(socket.recv() for socket in sockets))
        reading, before = asyncio.gather(*map(last_message, sockets)), measure()
        await asyncio.gather(*map(paced, sockets, [messages] * count, np.linspace(0, MESSAGE_S, count)))
        growth = measure() - before
        await asyncio.gather(*(socket.send('{"type": "end"}') for socket in sockets))
        assert all("done" in message for message in await reading)
        return growth


async def last_message(socket):
    return [message async for message in socket][-1]


def streams_a_core(server, route, messages):
    def spent_s():
        settle(server)
        return cpu_s(server)

    seconds = asyncio.run(talk(f"ws://127.0.0.1:{server.port}{route}", messages, STREAMS, spent_s))
    return STREAMS * len(messages) * MESSAGE_S / seconds


def first_frames_s(checkout):
    """From a start with no cache to the end of a short stream like the page's."""
    sources = os.pathsep.join(str(checkout / part) for part in ("", "server", "clients"))
    with tempfile.TemporaryDirectory() as cache:
        server = Server(env={"NUMBA_CACHE_DIR": cache, "PYTHONPATH": sources, "PYTHONSAFEPATH": "1"})
        began = time.monotonic()
        try:
            url = server.start(warm=False).stream_url(preset=PAGE_PRESET, outputs=",".join(PAGE_OUTPUTS))
            asyncio.run(talk(url, PCM[:10]))
            return time.monotonic() - began
        finally:
            server.stop()


def first_starts(checkouts):
    seconds = np.median([[*map(first_frames_s, checkouts)] for _ in range(3)], axis=0)
    rows = [[at.name, f"{s:.1f}", f"{s / seconds[-1]:.2f}"] for at, s in zip(checkouts, seconds, strict=True)]
    table("The page's first frames, with no cache", ["Checkout", "Seconds", "Over the last's"], rows)


def listeners():
    contenders = {
        "`clean`": ("/v1/stream?preset=clean&format=binary", PCM),
        "A listener with a wake word (target: 0.67)": ("/v1/listen?wake=alexa", PCM),
        "The same, from Opus (target: 0.67)": ("/v1/listen?wake=alexa&encoding=opus", opus_packets()),
    }
    *_, server_core, own_core = sorted(os.sched_getaffinity(0))
    with Server(*UNLIMITED) as server:
        pin(server, server_core)
        os.sched_setaffinity(0, {own_core})
        counts = np.array([[streams_a_core(server, *how) for how in contenders.values()] for _ in range(ROUNDS)])
    ratios = np.percentile(counts[:, 1:] / counts[:, :-1], [50, 0, 100], axis=0).T
    cells = ["", *("{:.2f} ({:.2f} to {:.2f})".format(*row) for row in ratios)]
    table(
        f"{STREAMS} streams of 20 ms messages: the median of {ROUNDS} rounds, and their range",
        ["Stream", "Streams for a full core", "Over the row above"],
        zip(contenders, (f"{count:.0f}" for count in np.median(counts, axis=0)), cells, strict=True),
    )


if __name__ == "__main__":
    first_starts([Path(__file__).parents[2], *(Path(name).resolve() for name in sys.argv[1:])])
    listeners()
