"""One recording in the forms that people have, made by ffmpeg and sox."""

import subprocess

import numpy as np
import soundfile

from streamfront.audio.decoding.files import AudioFile
from tests.support import needs
from tests.support.signals import syllables

RATE = 16_000
CLIP = "read-speech/test/1688-142285-0003.flac"
"""In the data folder: 5.06 s, 504 frames, two utterances."""


def recording(seconds=3):
    """int16 samples."""
    return np.round(syllables(seconds) * 32767).astype(np.int16)


def write_wav(path, samples, rate=RATE, subtype=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate, subtype)
    return path


def ffmpeg(*arguments):
    """Strings are split into words; paths stay whole."""
    words = [word for given in arguments for word in (given.split() if isinstance(given, str) else [given])]
    return subprocess.run([needs.program("ffmpeg"), "-v", "fatal", *words], check=True, stdout=subprocess.PIPE).stdout


def read(source, **options):
    """All of a recording's samples, and its warning."""
    with AudioFile(source, **options) as file:
        return np.concatenate([np.empty((0, file.channels), np.float32), *file.blocks(5000)]), file.warning


def convert(source, folder, recipes):
    """For each file name, run ffmpeg's output options on `source`. A name that starts `piped` is written to a pipe."""
    saved = [(options, folder / name) for name, options in recipes.items() if not name.startswith("piped")]
    ffmpeg("-i", source, *(argument for output in saved for argument in output))
    for name in filter(lambda name: name.startswith("piped"), recipes):
        (folder / name).write_bytes(ffmpeg("-i", source, recipes[name], "-"))


def sox(*arguments, feed=None):
    command = [needs.program("sox"), "-V1", *arguments]
    return subprocess.run(command, input=feed, check=True, stdout=subprocess.PIPE).stdout


class Trickle:
    """A pipe that hands over a few bytes at a time."""

    def __init__(self, data, size=997):
        self.data, self.size, self.taken = data, size, 0

    def read(self, size):
        piece = self.data[self.taken : self.taken + min(size, self.size)]
        self.taken += len(piece)
        return piece
