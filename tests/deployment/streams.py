"""Streams that are interrupted halfway, and must still equal the library's."""

import asyncio
import contextlib

import numpy as np

from streamfront import Frames, Listener, extract
from streamfront_clients import AsyncClient, AsyncListenerClient
from tests.benchmarks.timing import speech
from tests.turns.scenes import plain, run

TOKEN = "s3cret"
OUTPUTS = ["features", "speech"]
AUDIO = speech(6.25).astype(np.float32)
PATIENCE_S = 120


async def interrupted(url, count, interrupt):
    """Call `interrupt` when `count` streams are halfway and past a snapshot. Gives how often each one resumed.

    A listener runs beside them.
    """
    expected = extract(AUDIO, sample_rate=16_000, outputs=OUTPUTS)
    assert expected.events
    first, second = np.split(AUDIO, [56_789])
    async with asyncio.timeout(PATIENCE_S), contextlib.AsyncExitStack() as stack:
        clients = [
            await stack.enter_async_context(AsyncClient(url, token=TOKEN, outputs=OUTPUTS)) for _ in range(count)
        ]
        listener = await stack.enter_async_context(AsyncListenerClient(url, token=TOKEN, buffer_s=8))
        events = await listener.push(first)
        heard = {client: [await client.push(first)] for client in clients}
        for client, runs in heard.items():
            while sum(map(len, runs)) < 300:
                await asyncio.sleep(0.02)
                runs.append(await client.push(first[:0]))
        await asyncio.to_thread(interrupt)
        events += await listener.push(second) + await listener.flush()
        assert events and plain(events) == plain(run(Listener(), AUDIO))
        for client, runs in heard.items():
            frames = Frames.concatenate([*runs, await client.push(second), await client.flush()])
            assert frames.events == expected.events
            for name in OUTPUTS:
                np.testing.assert_array_equal(frames[name], expected[name], strict=True)
    return [client.resumed for client in clients]
