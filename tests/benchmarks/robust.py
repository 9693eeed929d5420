"""The speed of `robust` against RNNoise's own C loop, which leaves out RNNoise's resampling and the cepstra."""

import ctypes
import functools
from importlib.resources import files

import numpy as np
from pyrnnoise import rnnoise

from streamfront import Pipeline
from streamfront.audio.files import read_mono
from tests.benchmarks.timing import best_seconds, use_one_core

TARGET = 10


def robust(audio):
    pipe, chunks = Pipeline("robust"), audio[: len(audio) // 160 * 160].reshape(-1, 160)
    return lambda: [pipe.push(chunk) for chunk in chunks]


def denoise(audio):
    state, chunks = rnnoise.create(), audio[: len(audio) // 480 * 480].reshape(-1, 480) * np.float32(32768)
    addresses = [chunk.ctypes.data_as(ctypes.POINTER(ctypes.c_float)) for chunk in chunks]
    return lambda: [rnnoise.lib.rnnoise_process_frame(state, address, address) for address in addresses]


def main():
    use_one_core()
    sample = str(files("streamfront_clients") / "web/sample.wav")
    wide, full = read_mono(sample, 16_000), read_mono(sample, 48_000)
    contenders = {"robust": functools.partial(robust, wide), "RNNoise": functools.partial(denoise, full)}
    seconds = best_seconds(contenders, rounds=5)
    for name, taken in seconds.items():
        print(f"{name:8} {taken / (len(wide) // 160) * 1e6:6.1f} microseconds per 10 ms push")
    print(f"robust is {seconds['RNNoise'] / seconds['robust']:.0f} times as fast; the target is {TARGET}")


if __name__ == "__main__":
    main()
