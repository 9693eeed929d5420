import numpy as np
import pytest
from scipy.signal import lfilter

from streamfront import Pipeline, extract
from streamfront.audio.resample import resample
from streamfront.presets.enhanced import vts
from streamfront.stages.enhance.vts import masking_weights
from tests.stages.enhance import twins
from tests.stages.enhance.scenes import enhance, in_white, logs, rms
from tests.support.signals import syllables, white


@pytest.mark.parametrize(("preset", "temperature"), [("vts", 1), ("vts", 2), ("vts-am", 2)])
def test_the_kernel_follows_the_equations(preset, temperature):
    audio, model = syllables(2) + white(2, 0.01), twins.shipped("vts")
    bands = Pipeline(preset, outputs=["bands"]).signals["bands"]
    masking = 2 * np.log(masking_weights(bands.centres_hz)) if preset == "vts-am" else 0
    frames = enhance(audio, preset, temperature=temperature)
    clean, gains = twins.vts(frames, model, bands.averaged, masking, temperature)

    background = np.minimum(np.exp(model["background"]) * frames["level"][:, None], frames["bands"])
    np.testing.assert_allclose(frames["enhanced"], np.maximum(clean * gains, background), rtol=0.02)
    papers = enhance(audio, preset, temperature=temperature, remove_channel=True, background_db=-100)
    np.testing.assert_allclose(papers["enhanced"], clean, rtol=0.02)


def test_masking_weights_follow_from_the_threshold():
    speech, bark = 3.0, np.array([1, 8.5, 17])  # Zwicker's table puts these at 100, 1000 and 3700 Hz
    threshold_db = 20 * np.log10(speech) - 0.275 * bark - 6.025
    expected = (speech - 10 ** (threshold_db / 20)) / speech
    np.testing.assert_allclose(masking_weights(np.array([100.0, 1000, 3700])), expected, atol=0.005)


def test_the_channel_is_learned(speech):
    muffled = lfilter([0.2], [1, -0.8], speech).astype(np.float32)
    late = slice(-500, None)

    def tilt_db(name):
        plain, filtered = (enhance(np.tile(x, 2), "vts", remove_channel=True)[name][late] for x in (speech, muffled))
        return 4.34 * np.std((logs(filtered) - logs(plain)).mean(axis=0))

    assert tilt_db("bands") > 5
    assert tilt_db("enhanced") < 0.6 * tilt_db("bands")


def test_telephone_audio_is_enhanced_although_the_upper_bands_are_empty(speech):
    clean, noisy = (resample(resample(x, 16_000, 8000), 8000, 16_000) for x in (speech, in_white(speech, 5)))
    truth, frames = logs(enhance(clean, "vts")["bands"]), enhance(noisy, "vts")
    before, after = (rms((logs(frames[name]) - truth)[:, :16]) for name in ("bands", "enhanced"))
    assert after**2 < 0.5 * before**2


def test_a_tracker_that_reads_too_low_is_corrected(speech):
    """The uncorrected floor of the minima lies 2 to 6 dB under the noise."""
    noisy, truth = in_white(speech, 5), logs(extract(speech, "vts", sample_rate=16_000, outputs=["bands"])["bands"])
    right, low = (rms((logs(enhance(noisy, "vts", noise=n)["enhanced"]) - truth)[300:]) for n in ("noise", "floor"))
    assert low < 1.15 * right


@pytest.mark.parametrize("law", ["log", "root"])
def test_features_are_nearer_the_clean_ones_than_without_vts_at_any_gain(speech, law):
    config, noisy = vts(law=law), in_white(speech, 5)
    without = config.but(stages=[s.but(source="bands") if "enhanced" in s.reads else s for s in config.stages])
    ours, plain = (
        rms(extract(noisy, c, sample_rate=16_000)["features"] - extract(speech, c, sample_rate=16_000)["features"])
        for c in (config, without)
    )
    assert ours < plain
    assert (
        rms(
            (
                extract(noisy * 8, config, sample_rate=16_000)["features"]
                - extract(noisy, config, sample_rate=16_000)["features"]
            )[100:]
        )
        < 0.01
    )
