"""Good streams amid trouble: `python -m tests.benchmarks.load_trouble [--quick] [--seed N]`, with STREAMFRONT_DATA set.

Live streams and uploads run on loopback while other clients trickle, vanish or stop reading, and the
server's processes are stopped and killed. It fails unless every good client gets the library's bits,
and no process, descriptor or temporary file is left. It needs Linux.

Two workers carry fifty streams. A worker and the parent each get SIGTERM and SIGKILL, and then all are killed at once.
The seed fixes the audio, the chunks and the order of the blows, but not how they interleave.
"""

import argparse
import asyncio
import contextlib
import io
import itertools
import logging
import os
import random
import signal
import sys
import tempfile
import time
import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import httpx
import numpy as np
import psutil

from streamfront import Pipeline, extract
from streamfront.audio.decoding.files import read_mono
from streamfront_clients import AsyncClient, ServiceError
from tests.benchmarks.load import PAIR, RECORDING, over_an_echo
from tests.benchmarks.load_nuisances import NUISANCES, PATIENCE_S
from tests.benchmarks.timing import table
from tests.support.serving import Server, has_ended

RATE = 16_000
WORKERS, IDLE_S = 2, 5
RECOVERY_S = 180


def noisy_speech(data, rng):
    speech, noise = (read_mono(data / name, RATE) for name in (RECORDING, "noise/test/vibe-ace.ogg"))
    noise = np.resize(np.roll(noise, rng.randrange(len(noise))), len(speech))
    mixture = np.roll(speech, rng.randrange(len(speech))) + noise * rng.uniform(0.05, 0.5) * speech.std() / noise.std()
    return (16_000 * mixture / np.abs(mixture).max()).astype(np.int16)


def double_talk(data, rng):
    return (32_767 * over_an_echo(noisy_speech(data, rng) / np.float32(32_768))).astype(np.int16)


@dataclass(frozen=True)
class Kind:
    """A kind of stream: `Pipeline`'s arguments, and what makes the int16 audio that it sends over and over."""

    preset: str
    options: dict = field(default_factory=dict)
    audio: Callable = noisy_speech


KINDS = {
    "snr-plp": Kind("snr-plp", {"outputs": ["features", "speech"]}),
    "vad": Kind("vad"),
    "clean": Kind("clean"),
    "clean with echo": Kind("clean", PAIR, double_talk),
    "vad with echo": Kind("vad", {"outputs": ["speech", "echo_delay_ms"], **PAIR}, double_talk),
}

BLOWS = {
    "SIGKILL to the parent": (signal.SIGKILL, lambda parent, workers: [parent]),
    "SIGKILL to them all": (signal.SIGKILL, lambda parent, workers: [parent, *workers]),
    "SIGTERM to the parent": (signal.SIGTERM, lambda parent, workers: [parent]),
    "SIGTERM to a worker": (signal.SIGTERM, lambda parent, workers: workers[:1]),
    "SIGKILL to a worker": (signal.SIGKILL, lambda parent, workers: workers[:1]),
}


@dataclass(frozen=True)
class Size:
    streams: int = 50
    rounds: int = 2
    calm_s: float = 10  # on average, between a recovery and the next blow


QUICK = Size(streams=6, rounds=1, calm_s=3)


class Digest:
    """All that a stream gave, in little memory."""

    def __init__(self):
        self.frames, self.sums, self.events = 0, Counter(), []

    def add(self, frames):
        assert frames.start == self.frames, f"frame {frames.start} came in place of {self.frames}"
        self.frames += len(frames)
        self.events += frames.events
        for name in frames:
            self.sums[name] = zlib.crc32(frames[name].tobytes(), self.sums[name])


class Stream:
    """A well-behaved client, which sends in real time."""

    def __init__(self, kind, data, rng):
        self.kind, self._rng = KINDS[kind], rng
        self._audio, self._sent, self._digest = self.kind.audio(data, rng), 0, Digest()

    def client(self, url):
        patience = {"buffer_s": 2 * RECOVERY_S, "retry_s": 2 * RECOVERY_S}
        return AsyncClient(url, self.kind.preset, encoding="s16le", **patience, **self.kind.options)

    async def run(self, client, over):
        async for frames in client.stream(self._chunks(over)):
            self._digest.add(frames)

    def is_the_librarys(self):
        pipe, truth = Pipeline(self.kind.preset, **self.kind.options), Digest()
        for at in range(0, self._sent, len(self._audio)):
            truth.add(pipe.push(self._audio[: self._sent - at]))
        truth.add(pipe.flush())
        return truth.frames > 0 and vars(truth) == vars(self._digest)

    async def _chunks(self, over):
        began = time.monotonic()
        while not over.is_set():
            at = self._sent % len(self._audio)
            chunk = self._audio[at : at + self._rng.randrange(RATE // 100, RATE // 10)]
            self._sent += len(chunk)
            await asyncio.sleep(began + self._sent / RATE - time.monotonic())
            yield chunk


class Trouble:
    def __init__(self, server, data, size, seed):
        self.server, self.size, self.seed = server, size, seed
        kinds = itertools.islice(itertools.cycle(KINDS), size.streams)
        self.streams = [Stream(kind, data, self.rng(f"stream {n}")) for n, kind in enumerate(kinds)]
        self.pcm = noisy_speech(data, self.rng("upload")).tobytes()
        self.counts, self.faults, self.everyone = Counter(), [], set()
        self.over = asyncio.Event()

    def rng(self, purpose):
        """Each actor has its own, so that what it does is the same however they interleave."""
        return random.Random(f"{self.seed} {purpose}")

    async def run(self):
        await self.recovered()
        at_rest = await self.descriptors_at_rest()
        async with contextlib.AsyncExitStack() as stack:
            clients = [await stack.enter_async_context(stream.client(self.server.url)) for stream in self.streams]
            async with asyncio.TaskGroup() as group:
                for stream, client in zip(self.streams, clients, strict=True):
                    group.create_task(self.watch(stream, client))
                for nuisance in NUISANCES:
                    group.create_task(self.pester(nuisance))
                group.create_task(self.upload())
                await self.strike()
                self.over.set()
        self.counts["times that a stream resumed"] = sum(client.resumed for client in clients)
        if (now := await self.descriptors_at_rest(at_rest)) != at_rest:
            self.faults.append(f"the parent and its workers had {at_rest} descriptors, and now have {now}")
        for stream in self.streams:
            if stream.is_the_librarys():
                self.counts["streams with the library's bits"] += 1
            else:
                self.faults.append(f"a stream of {stream.kind.preset} differs from the library")

    async def watch(self, stream, client):
        try:
            await stream.run(client, self.over)
        except ServiceError as error:
            self.faults.append(f"a stream of {stream.kind.preset} failed: {error}")

    async def pester(self, nuisance):
        rng, name = self.rng(nuisance.__name__), nuisance.__name__.replace("_", " ")
        while not self.over.is_set():
            try:
                await asyncio.wait_for(nuisance(self.server.port, rng, self.pcm), PATIENCE_S)
            except TimeoutError:
                self.faults.append(f"a {name} held its place for {PATIENCE_S} s")
            except ConnectionError as error:
                self.counts[f"{name}s"] -= isinstance(error, ConnectionRefusedError)
            self.counts[f"{name}s"] += 1
            await asyncio.sleep(rng.uniform(0.2, 1))

    async def upload(self):
        """A good upload may be refused or cut off at a blow. Any other answer must be right."""
        truth, url = (
            extract(self.pcm, sample_rate=16_000)["features"],
            f"{self.server.url}/v1/extract?sample_rate={RATE}&format=npy",
        )
        async with httpx.AsyncClient(trust_env=False, timeout=PATIENCE_S) as http:
            while not self.over.is_set():
                with contextlib.suppress(httpx.TransportError):
                    answer = await http.post(url, content=self.pcm)
                    if answer.status_code == 200 and np.array_equal(np.load(io.BytesIO(answer.content)), truth):
                        self.counts["uploads with the library's bits"] += 1
                    elif answer.status_code != 503:
                        self.faults.append(f"an upload got {answer.status_code}: {answer.content[:200]!r}")
                await asyncio.sleep(1)
        if not self.counts["uploads with the library's bits"]:
            self.faults.append("no upload got through")

    async def strike(self):
        """The last blow spares the parent, so that one which has replaced a worker is checked for leaks too."""
        rng, (*others, last) = self.rng("blows"), BLOWS
        for name in [blow for _ in range(self.size.rounds) for blow in (*rng.sample(others, len(others)), last)]:
            await asyncio.sleep(rng.uniform(0.5, 1.5) * self.size.calm_s)
            print(name, file=sys.stderr)
            (parent, *workers), (how, choose) = self.family(), BLOWS[name]
            victims = choose(parent, rng.sample(workers, len(workers)))
            for victim in victims:
                victim.send_signal(how)
            doomed = [parent, *workers] if parent in victims else victims
            await until(f"the end of the processes after {name}", lambda doomed=doomed: all(map(has_ended, doomed)))
            if parent in victims:
                self.server.process.wait()
                await asyncio.to_thread(self.server.start)
            await self.recovered()
            self.counts["blows"] += 1
        await asyncio.sleep(2 * self.size.calm_s)

    def family(self):
        """The parent, and those of its workers that have started."""
        parent, log = psutil.Process(self.server.process.pid), self.server.log
        self.everyone.update([parent, *(children := parent.children())])
        return [parent, *(c for c in children if f'"pid": {c.pid}, "event": "started"' in log and not has_ended(c))]

    async def recovered(self):
        await until("a full set of workers", lambda: len(self.family()) == 1 + WORKERS)

    async def descriptors_at_rest(self, hoped=None):
        """Once the server has had time to give up on every client."""
        for _ in range(6 * IDLE_S if hoped else 2):
            await asyncio.sleep(1)
            if (counts := [process.num_fds() for process in self.family()]) == hoped:
                break
        return counts


async def until(what, condition):
    deadline = time.monotonic() + RECOVERY_S
    while not condition():
        assert time.monotonic() < deadline, f"waited {RECOVERY_S} s for {what}"
        await asyncio.sleep(0.1)


def make_trouble(data, size, seed):
    """What happened, and the faults."""
    with tempfile.TemporaryDirectory() as folder:
        flags = (f"--workers={WORKERS}", f"--idle-s={IDLE_S}", "--log-format=json")
        with Server(*flags, env={"TMPDIR": folder}) as server:
            trouble = Trouble(server, data, size, seed)
            try:
                asyncio.run(trouble.run())
            finally:
                server.stop()
                _, survivors = psutil.wait_procs([p for p in trouble.everyone if not has_ended(p)], IDLE_S)
                for process in itertools.filterfalse(has_ended, survivors):
                    trouble.faults.append(f"process {process.pid} was left: {' '.join(process.cmdline())}")
                    process.kill()
            complaints = [line for line in server.log.splitlines() if "Traceback" in line or '"level": "error"' in line]
        trouble.faults += [f"the server logged {line}" for line in complaints]
        trouble.faults += [f"the temporary file {name} was left" for name in os.listdir(folder)]
    return trouble.counts, trouble.faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="few streams and each blow once")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if not (data := Path(os.environ.get("STREAMFRONT_DATA", "DATA"))).joinpath(RECORDING).is_file():
        parser.error(f"it needs {data / RECORDING}; set STREAMFRONT_DATA")
    logging.getLogger("streamfront.client").setLevel(logging.ERROR)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the server is stopped too
    began, size = time.monotonic(), QUICK if arguments.quick else Size()
    counts, faults = make_trouble(data, size, arguments.seed)
    title = f"{size.streams} streams of {', '.join(KINDS)} for {time.monotonic() - began:.0f} s, seed {arguments.seed}"
    table(title, ["", "Count"], [[name, str(count)] for name, count in sorted(counts.items())])
    if faults:
        sys.exit("\n".join(faults))
    print("No process, descriptor or temporary file was left.")


if __name__ == "__main__":
    main()
