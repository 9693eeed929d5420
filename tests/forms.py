"""One recording in the forms that people have, made by ffmpeg and sox."""

import subprocess

import numpy as np
import soundfile

from tests import needs
from tests.signals import syllables

RATE = 16_000


def recording(seconds=3):
    """int16 samples."""
    return np.round(syllables(seconds) * 32767).astype(np.int16)


def write_wav(path, samples, rate=RATE, subtype=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate, subtype)
    return path


def convert(source, folder, recipes):
    """For each file name, run ffmpeg's output options on `source`. A name that starts `piped` is written to a pipe."""
    ffmpeg = [needs.program("ffmpeg"), "-v", "error", "-i", source]
    saved = [[*options.split(), folder / name] for name, options in recipes.items() if not name.startswith("piped")]
    subprocess.run([*ffmpeg, *(argument for output in saved for argument in output)], check=True)
    for name in filter(lambda name: name.startswith("piped"), recipes):
        piped = subprocess.run([*ffmpeg, *recipes[name].split(), "-"], check=True, stdout=subprocess.PIPE)
        (folder / name).write_bytes(piped.stdout)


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
