"""One worker under load: `python -m tests.benchmarks.load [--quick] [--preset NAME] [--reference] [PART...]`.

It needs STREAMFRONT_DATA, Linux and two quiet cores: the server gets one, and its clients the other, over loopback.
Each stream sends read speech at 16 kHz in paced 20 ms messages, at its own random phase, and takes binary frames.
With `--reference` it also sends a second channel, whose echo is in the first. `--quick` only shows that it runs.

- `echo`: 100 streams beside a bare FastAPI echo on the same uvicorn, in turns. Their frames must equal the library's.
- `capacity`: bisection on the number of streams, each asking for a snapshot every 2 s as the shipped clients do.
  Memory is the growth over 1,000 streams.
- `memory`: resident memory over 10,000 connections, half of them cut, and over one stream that sends a day of audio.
"""

import argparse
import contextlib
import math
import os
import resource
import sys
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlencode

import numpy as np

from streamfront import PRESETS, Frames, Pipeline
from streamfront.audio.decoding.files import read_mono
from streamfront.core.audio_format import AudioFormat
from streamfront_server import ServerSettings
from streamfront_server.runtime import limits
from tests.benchmarks.load_generator import END, MESSAGE_BYTES, MESSAGE_S, SNAPSHOT, Analysed, Echoed, framed, pace
from tests.benchmarks.timing import table
from tests.stages.echo.scenes import echo_of
from tests.support.serving import Server

RECORDING = "read-speech/train/103-1240-0000.flac"
PRESET = "snr-plp"
UNLIMITED = ("--max-streams=10000", "--max-total-cost=1e15", "--idle-s=300")
ECHO = (sys.executable, "-m", "tests.benchmarks.load_echo")
PAIR = {"channels": 2, "reference_channel": 1}
HELD_S = 0.02  # streams are held if 99% of answers come before the next message is due
FLEET, FILLED = 100_000, 0.7
FLAT_MIB = 2
MIB = 1 << 20


@dataclass(frozen=True)
class Size:
    streams: int = 100
    rounds: int = 7
    run_s: float = 2.5
    halvings: int = 6
    idle_streams: int = 1000
    connections: int = 10_000
    audio_s: int = 86_400
    search_s: float = 40
    growth_s: float = 70  # a run that takes longer stops, and says how far it came


QUICK = Size(streams=20, rounds=1, run_s=2, halvings=2, idle_streams=100, connections=300, audio_s=900)


@dataclass
class Run:
    cpu_us: float
    median_ms: float
    p99_ms: float
    held: bool
    busy: float


class Bench:
    def __init__(self, audio, size, preset, options):
        self.audio, self.size, self.preset, self.options = audio, size, preset, options
        self.name = f"`{preset}` and a reference" if options else f"`{preset}`"
        self.binary, self.json = (urlencode({"preset": preset, "format": how, **options}) for how in ("binary", "json"))
        self.message_bytes = step = MESSAGE_BYTES * options.get("channels", 1)
        self.second = round(step / MESSAGE_S)  # in bytes
        cores = sorted(os.sched_getaffinity(0))[-2:]
        self.server_core, self.own_core = cores[0], cores[-1]
        os.sched_setaffinity(0, {self.own_core})
        spoken = audio[: round(size.run_s * self.second)]
        self.messages = [framed(spoken[at : at + step]) for at in range(0, len(spoken), step)]
        pipe = Pipeline(self.preset, **options)
        self.truth = zlib.crc32(Frames.concatenate([pipe.push(spoken), pipe.flush()]).block.tobytes())

    @contextlib.contextmanager
    def serving(self, *flags, core=None, **options):
        with Server(*flags, **options) as server:
            pin(server, self.server_core if core is None else core)
            yield server

    def run(self, server, count, query=None, snapshots=False):
        """Pace `count` streams, and check their frames against the library's. None if the server falls far behind."""
        settle(server)
        with opened(server, count, query) as streams:
            settle(server)
            before = cpu_s(server)
            if not (timings := pace(streams, self.messages, snapshots, self.message_bytes)):
                return None
            used = cpu_s(server) - before
            for stream in streams if query == self.binary else ():
                stream.ask(END, b"done")
                assert stream.checksum == self.truth, "a stream's frames are not the library's"
        median, p99 = 1000 * np.percentile(timings.round_trips, [50, 99])
        held = np.percentile(timings.delays, 99) <= HELD_S
        return Run(1e6 * used / count / len(self.messages), median, p99, held, used / self.size.run_s)

    def echo(self):
        """The cost of a message beside the echo's. Contenders take turns, and each figure is the median round's."""
        with self.serving(*UNLIMITED) as ours, self.serving(command=ECHO) as echo:
            contenders = {
                "FastAPI echo": (echo, None),
                self.name: (ours, self.binary),
                "with a snapshot every 2 s": (ours, self.binary, True),
                "as JSON": (ours, self.json),
            }
            runs = {name: [] for name in contenders}
            for _ in range(self.size.rounds):
                for name, (server, *how) in contenders.items():
                    run = self.run(server, self.size.streams, *how)
                    runs[name].append([run.cpu_us, run.median_ms, run.p99_ms] if run else [np.inf] * 3)
        figures = {name: np.median(rounds, axis=0) for name, rounds in runs.items()}
        echo_cpu, _, echo_p99 = figures["FastAPI echo"]
        table(
            f"{self.size.streams} streams of 20 ms messages (target for {self.name}: at most twice the echo)",
            ["Server", "CPU a message, µs", "× echo", "Median round trip, ms", "p99, ms", "× echo"],  # noqa: RUF001
            [
                [name, f"{cpu:.0f}", f"{cpu / echo_cpu:.2f}", f"{median:.2f}", f"{p99:.2f}", f"{p99 / echo_p99:.2f}"]
                for name, (cpu, median, p99) in figures.items()
            ],
        )

    def capacity(self):
        """What sizes a fleet: the most streams that a worker holds, with snapshots, and their memory and traffic."""
        with self.serving(*UNLIMITED) as server:
            self.visit(server)
            idle = resident(server)
            with opened(server, self.size.idle_streams, self.binary) as streams:
                speech = framed(self.audio[: 2 * self.second]) + SNAPSHOT
                for stream in streams:
                    stream.ask(speech, b"snapshot")
                each = (resident(server) - idle) / len(streams)
                traffic = streams[0].received_bytes / 2
            most, at_most, too_many = 0, None, 8 * self.size.streams
            deadline = time.monotonic() + self.size.search_s
            for _ in range(self.size.halvings):
                if time.monotonic() < deadline:
                    count = (most + too_many) // 2
                    run = self.run(server, count, self.binary, snapshots=True)
                    if run and not run.held and run.busy < 0.8:  # more likely the machine's hiccup than the limit
                        run = self.run(server, count, self.binary, snapshots=True)
                    most, at_most, too_many = (count, run, too_many) if run and run.held else (most, at_most, count)
        cost = limits.build(PRESETS[self.preset], None, AudioFormat(**self.options), ServerSettings()).cost
        how = f" (p99 {at_most.p99_ms:.1f} ms, core {at_most.busy:.0%} busy)" if at_most else ""
        table(
            f"One worker, with {self.name} (target: at most 1,024 KiB a stream)",
            ["Figure", "Measured"],
            [
                ["`S`: the most streams that a worker holds", f"{most}{how}"],
                ["Their cost together, for `--max-total-cost`", f"{most * cost:.2g}"],
                ["`W`: an idle worker's memory", f"{idle / MIB:.0f} MiB"],
                ["`M`: a stream's memory", f"{each / 1024:.0f} KiB"],
                ["`B`: a stream's traffic, in and out", f"{self.second / 125:.0f} and {traffic / 125:.0f} kbit/s"],
                [f"So {FLEET:,} streams need", fleet(most, idle, each, (self.second, traffic)) if most else "-"],
            ],
        )

    def memory(self):
        """Resident memory while connections come and go, and while one stream takes a day of audio."""
        with ThreadPoolExecutor() as threads:  # nothing is timed here, so each gets a core
            rows = [run.result() for run in [threads.submit(self.connections), threads.submit(self.day)]]
        table(
            f"Resident memory, MiB (flat: under {FLAT_MIB} MiB more after the first tenth)",
            ["Over", "After a tenth", "Halfway", "At the end", "Flat", "Seconds"],
            rows,
        )

    def connections(self):
        with self.serving() as server:
            count, *cells = self.growth(server, self.size.connections, lambda step: self.visit(server, step % 2))
        return f"{count:,} connections", *cells

    def day(self):
        ten_seconds = framed(self.audio[: 10 * self.second])
        with self.serving(core=self.own_core) as server, opened(server, 1, self.binary) as (stream,):

            def send(step):  # one message ahead keeps the server busy, and neither side can block the other
                stream.socket.sendall(ten_seconds)
                while stream.answered_bytes < step * 10 * self.second:
                    stream.listen()

            steps, *cells = self.growth(server, self.size.audio_s // 10, send)
            stream.ask(END, b"done")
        due = Pipeline(self.preset).layout.grid.total(steps * 160_000)
        assert stream.frames == due, f"{stream.frames:,} frames came of {10 * steps:,} s"
        return f"{steps / 360:.3g} hours of audio", *cells

    def visit(self, server, abruptly=False):
        """A short stream, which ends in good order or is cut."""
        with opened(server, 1, self.binary) as (stream,):
            stream.ask(b"".join(self.messages[:5]) + SNAPSHOT, b"snapshot")
            if not abruptly:
                stream.ask(END, b"done")

    def growth(self, server, steps, take):
        started, sizes = time.monotonic(), []
        while len(sizes) < steps and time.monotonic() < started + self.size.growth_s:
            take(len(sizes))
            sizes.append(resident(server) / MIB)
        tenth, half, end = sizes[len(sizes) // 10], sizes[len(sizes) // 2], sizes[-1]
        flat = "yes" if end - tenth < FLAT_MIB else "no"
        return len(sizes), f"{tenth:.1f}", f"{half:.1f}", f"{end:.1f}", flat, f"{time.monotonic() - started:.0f}"


def over_an_echo(speech):
    """`(n, 2)` double talk: the speech with the echo of a later part of it, and that part."""
    played = np.roll(speech, -len(speech) // 3)
    return np.column_stack([speech + echo_of(played), played]).clip(-1, 1)


def fleet(most_streams, worker_bytes, stream_bytes, traffic):
    """The formulas of docs/deployment.md."""
    workers = math.ceil(FLEET / (FILLED * most_streams))
    memory = (workers * worker_bytes + FLEET * stream_bytes) / 1024 / MIB
    inward, outward = (8 * FLEET * rate / 1e9 for rate in traffic)
    return f"{workers:,} cores, {memory:.0f} GiB, {inward:.0f} Gbit/s in and {outward:.0f} out"


@contextlib.contextmanager
def opened(server, count, query):
    with contextlib.ExitStack() as stack:
        connect = (lambda: Analysed(server.port, query)) if query else (lambda: Echoed(server.port))
        yield [stack.enter_context(contextlib.closing(connect())) for _ in range(count)]


def pin(server, core):
    """Keep the server's threads on one core, and with them any that they start."""
    for thread in Path(f"/proc/{server.process.pid}/task").iterdir():
        with contextlib.suppress(ProcessLookupError):
            os.sched_setaffinity(int(thread.name), {core})


def cpu_s(server):
    """The processor time of all the server's threads, the kernel's share included."""
    threads = Path(f"/proc/{server.process.pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def resident(server):
    return int(Path(f"/proc/{server.process.pid}/statm").read_text().split()[1]) * resource.getpagesize()


def settle(server):
    """Wait until the server has finished what came before."""
    for _ in range(100):
        before = cpu_s(server)
        time.sleep(2 * MESSAGE_S)
        if cpu_s(server) - before < 0.002:
            return


def main():
    parts = ["echo", "capacity", "memory"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}; by default all")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    parser.add_argument("--preset", default=PRESET, choices=PRESETS, metavar="NAME", help=f"by default {PRESET}")
    parser.add_argument("--reference", action="store_true", help="send a reference too, whose echo is in the audio")
    arguments = parser.parse_args()
    recording = Path(os.environ.get("STREAMFRONT_DATA", "DATA"), RECORDING)
    has_cores = arguments.quick or len(os.sched_getaffinity(0)) > 1
    if not (recording.is_file() and {*arguments.parts} <= {*parts} and has_cores):
        parser.error(f"it needs two cores, {recording} (set STREAMFRONT_DATA), and parts from {parts}")
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    speech = read_mono(recording, 16_000)
    audio, options = (over_an_echo(speech), PAIR) if arguments.reference else (speech, {})
    pcm = (audio * 32767).astype("<i2").tobytes()
    bench = Bench(pcm, QUICK if arguments.quick else Size(), arguments.preset, options)
    for part in arguments.parts or parts:
        getattr(bench, part)()


if __name__ == "__main__":
    main()
