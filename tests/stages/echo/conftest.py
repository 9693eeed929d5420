import numpy as np
import pytest

from streamfront.audio.decoding.files import read_mono
from tests.stages.echo.scenes import RATE


def _joined(data, names):
    samples = np.concatenate([read_mono(data / f"read-speech/train/{name}-0000.flac", RATE) for name in names])
    samples *= 0.05 / samples.std()
    samples.flags.writeable = False
    return samples


@pytest.fixture(scope="session")
def far(data):
    """What the loudspeaker says: over 20 s."""
    return _joined(data, ["103-1240", "1040-133433"])


@pytest.fixture(scope="session")
def near(data):
    """Someone else, as loud."""
    return _joined(data, ["1034-121119", "1069-133699"])
