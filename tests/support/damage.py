"""A matrix of containers, codecs and ordinary damage, with ffmpeg's own decoding of each as the truth."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.support.forms import RATE, convert, ffmpeg, sox

BY_FFMPEG = {
    "s24.wav": "-c:a pcm_s24le -ar 44100 -ac 2",
    "adpcm.wav": "-c:a adpcm_ms",
    "g722.wav": "-c:a g722",
    "mp3.wav": "-c:a mp3 -b:a 64k",
    "a.flac": "",
    "alac.caf": "-c:a alac",
    "vorbis.ogg": "-page_duration 100000",
    "a.opus": "-page_duration 100000",
    "xing.mp3": "-ar 44100 -ac 2",
    "bare.mp3": "-q:a 2 -write_xing 0 -id3v2_version 0",
    "a.mp2": "",
    "phone.m4a": "-ar 44100",
    "fragments.mp4": "-movflags empty_moov -frag_duration 300000",
    "browser.webm": "-live 1 -cluster_time_limit 300",
    "a.aac": "",
    "a.ac3": "",
    "aac.ts": "-c:a aac",
    "mp2.mpg": "",
    "a.wma": "",
}
BY_SOX = {"sox.aiff": "", "sox.au": "-e mu-law", "gsm.wav": "-e gsm -r 8000", "sox.flac": "-r 22050"}
INDEXED_AT_THE_END = ("phone.m4a", "alac.caf")  # so that nothing can be read from a cut one


@dataclass
class Case:
    path: Path
    harm: str
    truth: np.ndarray
    """What ffmpeg decodes, at `RATE`."""
    whole_s: float
    """The length before the harm."""


def harms(data, rng):
    at, size = round(len(data) * rng.uniform(0.4, 0.6)), rng.integers(500, 2000)
    return {
        "cut": data[: round(len(data) * rng.uniform(0.6, 0.8))],
        "overwritten": data[:at] + (rng.bytes(size) if rng.integers(2) else bytes(size)) + data[at + size :],
        "joined": data + data,
    }


def make_cases(source, folder, seed=0):
    rng, names = np.random.default_rng(seed), [*BY_FFMPEG, *BY_SOX]
    convert(source, folder, {f"intact-{name}": f"{options} -bitexact" for name, options in BY_FFMPEG.items()})
    for name, options in BY_SOX.items():
        sox("-R", source, *options.split(), folder / f"intact-{name}")
    for name in names:
        for harm, data in harms((folder / f"intact-{name}").read_bytes(), rng).items():
            if not (harm == "cut" and name in INDEXED_AT_THE_END):
                (folder / f"{harm}-{name}").write_bytes(data)
    paths = sorted(folder.iterdir())
    truths = decoded([path for path in paths if not path.name.startswith("joined")])
    cases = {}
    for path in paths:
        harm, name = path.name.split("-")
        whole = truths[f"intact-{name}"]
        truth = np.tile(whole, 2) if harm == "joined" else truths[path.name]  # ffmpeg itself drops many a second part
        cases[path.name] = Case(path, harm, truth, len(whole) / RATE)
    return cases


def decoded(paths):
    """All in one run of ffmpeg, each on the clock that a player shows."""
    copies = {path: path.with_name(f".{path.name}.f32") for path in paths}
    inputs = [word for path in paths for word in ("-i", path)]
    options = f"-af aresample=async=1:first_pts=0 -ar {RATE} -ac 1 -f f32le"
    outputs = [word for number, copy in enumerate(copies.values()) for word in (f"-map {number}:a {options}", copy)]
    ffmpeg(*inputs, *outputs)
    return {path.name: np.fromfile(copy, "<f4") for path, copy in copies.items()}
