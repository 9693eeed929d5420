import struct

import numpy as np
import pytest

from streamfront import Pipeline, SnapshotError
from streamfront.core import snapshot
from tests.support.signals import syllables


@pytest.fixture
def pipe():
    pipe = Pipeline(sample_rate=22_050)
    pipe.push(syllables(0.5))
    return pipe


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: b"", "not a streamfront snapshot"),
        (lambda data: data.hex(), "bytes, not str"),
        (lambda data: data[:-100], "cut short"),
        (lambda data: data[:5000] + bytes([data[5000] ^ 1]) + data[5001:], "checksum"),
        (lambda data: data[:6] + struct.pack("<H", 9) + data[8:], "version 9"),
    ],
)
def test_damaged_bytes_are_refused(pipe, damage, cause):
    with pytest.raises(SnapshotError, match=cause):
        Pipeline.restore(damage(pipe.snapshot()))


@pytest.mark.parametrize(
    ("change", "cause"), [(lambda array: array[:-1], "do not match"), (lambda array: array + np.inf, "not finite")]
)
def test_arrays_are_checked_although_the_checksum_is_right(pipe, change, cause):
    header, _ = snapshot.read(pipe.snapshot())
    arrays = pipe._state()
    with pytest.raises(SnapshotError, match=cause):
        Pipeline.restore(snapshot.write(header, arrays | {"resampler": change(arrays["resampler"])}))


@pytest.mark.parametrize("change", [{"received": -1}, {"received": 2**63}, {"pending": "0000"}, {"pending": "z"}])
def test_counters_are_checked_although_the_checksum_is_right(pipe, change):
    header, _ = snapshot.read(pipe.snapshot())
    with pytest.raises(SnapshotError, match=next(iter(change))):
        Pipeline.restore(snapshot.write(header.model_copy(update=change), pipe._state()))
