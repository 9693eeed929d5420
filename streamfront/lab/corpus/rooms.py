"""Measured room responses, with whole rooms held out."""

from pathlib import Path

from streamfront.audio.decoding.files import read_mono
from streamfront.audio.decoding.folders import audio_files
from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.mixing import Samples

_HELD_OUT = {"meeting", "kitchen", "corridor"}


def room_files(data: Path, *, held_out: bool) -> list[Path]:
    """The responses in `rooms/`. A file's name holds its room's, between underscores."""
    paths = audio_files(data / "rooms")
    return [path for path in paths if bool(_HELD_OUT & {*path.stem.split("_")}) == held_out]


def read_rooms(data: Path, *, held_out: bool) -> list[Samples]:
    return [read_mono(path, RATE) for path in room_files(data, held_out=held_out)]
