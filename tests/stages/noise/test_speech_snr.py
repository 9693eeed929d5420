import numpy as np
import pytest

from streamfront import extract
from streamfront.audio.decoding.files import read_mono
from streamfront.lab.corpus.mixing import active_power, at_snr, excerpt
from tests.support.signals import white
from tests.support.twins import framed


@pytest.fixture(scope="module")
def talkers(data):
    """One recording of each test speaker, leaving out those with audible noise of their own."""
    recordings = [read_mono(path, 16_000) for path in sorted((data / "read-speech/test").glob("*-0001.flac"))]
    powers = [(framed(x) ** 2).mean(axis=1) for x in recordings]
    quiet = [(x, p) for x, p in zip(recordings, powers, strict=True) if np.percentile(p, 5) < p.mean() / 300]
    assert len(quiet) >= 4
    return quiet


@pytest.mark.parametrize("noise", ["white", "exercise-bike"])
@pytest.mark.parametrize("snr_db", [0, 5, 10, 20])
def test_snr_is_within_3_db_over_speech(data, talkers, noise, snr_db):
    source = white(30) if noise == "white" else read_mono(data / f"noise/test/{noise}.ogg", 16_000)
    rng, errors = np.random.default_rng(0), []
    for speech, power in talkers:
        mixture = at_snr(excerpt(source, 16_000 + len(speech), rng), active_power(speech, 16_000), snr_db)
        mixture[16_000:] += speech
        measured = extract(mixture, sample_rate=16_000, outputs=["snr_db"])["snr_db"][100:]
        errors.append(measured[power > np.percentile(power, 99) / 300].mean() - snr_db)
    assert np.abs(errors).mean() < 2
    assert np.abs(errors).max() < 3


def test_noise_alone_reads_as_the_lowest_value():
    assert (extract(white(5), sample_rate=16_000, outputs=["snr_db"])["snr_db"] == -20).all()
