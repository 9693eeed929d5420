"""Audio in the forms that people have it in."""

import numpy as np
import pytest
import soundfile

from streamfront import AudioError, ConfigError, Pipeline, clean, extract, gather_statistics, plot, segment
from tests.support import needs
from tests.wake.recordings import REPLY

TALK, RATE = REPLY[:48_000], {"sample_rate": 16_000}


@pytest.mark.parametrize("samples", [TALK, TALK.tolist(), bytes(3200)], ids=["array", "list", "bytes"])
@pytest.mark.parametrize(
    "call", [clean, extract, segment, plot, lambda samples, **options: gather_statistics([samples], "mfcc", **options)]
)
def test_whole_samples_with_no_rate_are_refused_with_the_upgrade_step(call, samples):
    for options in ({}, {"sample_rate": None}):
        with pytest.raises(ConfigError, match=r"need their sample_rate.*pass sample_rate=16_000"):
            call(samples, **options)


def test_one_row_is_mono_and_two_rows_are_refused():
    assert np.array_equal(extract(TALK[None], **RATE).block, extract(TALK, **RATE).block)
    assert np.array_equal(Pipeline().push(TALK[None]).block, Pipeline().push(TALK).block)
    assert np.array_equal(clean(TALK[None], **RATE), clean(TALK, **RATE))
    with pytest.raises(AudioError, match="transpose"):
        clean(np.stack([TALK, TALK]), **RATE)


@pytest.mark.parametrize(("encoding", "subtype"), [("s24le", "PCM_24"), ("s32le", "PCM_32")])
def test_a_sound_cards_wide_samples_are_read_however_they_are_cut(tmp_path, encoding, subtype):
    soundfile.write(path := tmp_path / "talk.raw", np.c_[TALK, TALK / 2], 16_000, subtype)
    options, data = {"encoding": encoding, "channels": 2, **RATE}, path.read_bytes()
    expected = extract(np.c_[TALK, TALK / 2], "fbank", **RATE)["features"]
    assert extract(path, "fbank", **options)["features"] == pytest.approx(expected, abs=0.05)
    pipe = Pipeline("fbank", **options)
    pushed = np.vstack([pipe.push(data[at : at + 1001])["features"] for at in range(0, len(data), 1001)])
    assert np.array_equal(pushed, extract(path, "fbank", **options)["features"])


def test_a_part_is_a_stream_of_its_own(tmp_path):
    soundfile.write(path := tmp_path / "talk.wav", np.tile(TALK, 3), 16_000, "FLOAT")
    expected = extract(np.tile(TALK, 3)[56_000:136_000], **RATE).block
    assert np.array_equal(extract(path, start=3.5, end=8.5).block, expected)
    assert np.array_equal(extract(np.tile(TALK, 3)[:136_000], start=3.5, end=99, **RATE).block, expected)
    for times, cause in [((10, None), "lasts only 9.000 s"), ((2, 1), "must come after"), ((-1, 2), "start is -1")]:
        with pytest.raises(ConfigError, match=cause):
            extract(path, start=times[0], end=times[1])


def test_a_plot_is_a_figure_with_a_column_for_each_preset():
    needs.module("matplotlib")
    figure = plot(TALK, ["mfcc", "robust"], outputs=["features"], start=1, end=2, **RATE)
    maps = [axes for axes in figure.axes if axes.images]
    assert len(maps) == 2 and maps[0].get_xlim() == pytest.approx((1, 2), abs=0.02)
