"""The Original/Cleaned switch: what reaches the loudspeaker, and what is drawn."""

import numpy as np
import pytest
import soundfile
from scipy import signal as dsp

from tests.clients.web.loudspeaker import Loudspeaker
from tests.clients.web.visiting import (
    KEEP_MEDIA,
    KEEP_SOCKETS,
    SAMPLE,
    brightness,
    cut_off,
    expect,
    visit,
    wait_for_frames,
)
from tests.support import signals

NO_CLICK = 0.002


def decibels(samples):
    return 10 * np.log10(np.mean(np.square(samples, dtype=float)) + 1e-30)


def side(page, name):
    return page.get_by_role("radiogroup", name="Audio to hear and see").get_by_role("radio", name=name)


def play_file(page, path, samples):
    soundfile.write(path, samples, 16_000)
    page.set_input_files("#file-input", path)


def sharpest_edge(samples, rate):
    """Both sides end at 8 kHz, so whatever lies well above that is a click. As a share of the highest sample."""
    above = dsp.fftconvolve(samples, dsp.firwin(101, 12_000, pass_zero=False, window=("kaiser", 10), fs=rate), "valid")
    return np.abs(above).max() / np.abs(samples).max()


def flip(loudspeaker):
    """Flip by keyboard. Gives the sound from 0.2 s before to 0.2 s after, in four rows."""
    loudspeaker.page.press("[name=side]:checked", "ArrowRight")
    loudspeaker.listen(0.2)
    return loudspeaker.heard()[-4 * (loudspeaker.rate // 10) :].reshape(4, -1)


def test_the_noise_drops_at_a_flip_and_returns_at_the_next_with_no_click(page, server, tmp_path):
    loudspeaker = Loudspeaker(page, 48_000)
    visit(page, server.url)
    play_file(page, tmp_path / "silence.wav", np.zeros(16_000))
    page.fill("#noise", "35")
    expect(page, "#noise-level").to_have_text("−26 dBFS")  # noqa: RUF001
    loudspeaker.listen(1)

    to_cleaned, to_original = flip(loudspeaker), flip(loudspeaker)
    assert [decibels(to_cleaned[:2]), decibels(to_original[2:])] == pytest.approx([-26, -26], abs=1.5)
    assert decibels(to_cleaned[2:]) < -26 - 6
    for _ in range(2):  # a click is small where the noise happens to cross zero
        flip(loudspeaker)
    assert sharpest_edge(loudspeaker.heard(), loudspeaker.rate) < NO_CLICK


def test_the_voice_goes_on_in_step_through_each_flip(page, server, tmp_path):
    loudspeaker = Loudspeaker(page, 44_100)
    visit(page, server.url)
    voice = soundfile.read(SAMPLE, start=14_400, frames=32_000)[0]  # from the first word
    play_file(page, tmp_path / "voice.wav", voice)
    loudspeaker.listen(0.6)  # past the outputs' look-ahead

    voice = dsp.resample_poly(voice, 441, 160)
    for _ in range(2):
        stretches = flip(loudspeaker)
        start = dsp.correlate(voice, stretches.ravel(), "valid").argmax()
        spoken = voice[start : start + stretches.size].reshape(4, -1)
        for heard, truth in zip(stretches, spoken, strict=True):
            assert dsp.correlate(truth, heard).argmax() == len(heard) - 1
        assert decibels(stretches - spoken) < decibels(spoken) - 10


def test_the_sound_fades_out_at_a_cut_and_catches_up_after_it(page, server, tmp_path):
    page.add_init_script(KEEP_SOCKETS)
    loudspeaker = Loudspeaker(page, 48_000)
    visit(page, server.url)
    play_file(page, tmp_path / "tones.wav", np.concatenate([signals.tone(510, 1), signals.tone(1000, 9)]))
    loudspeaker.listen(0.5)
    with cut_off(page):
        loudspeaker.listen(1.2)
    heard = loudspeaker.heard()
    assert decibels(heard[-4800:]) < -120
    assert sharpest_edge(heard, loudspeaker.rate) < NO_CLICK

    while page.inner_text("#status") != "Live":
        loudspeaker.listen(0.1)
    loudspeaker.listen(0.4)
    latest = loudspeaker.heard()[-4800:]
    assert decibels(latest) == pytest.approx(decibels(signals.tone(1000, 1)), abs=0.5)
    assert 10 * np.abs(np.fft.rfft(latest)).argmax() == 1000


def test_a_flip_redraws_all_that_is_in_view_even_when_stopped(page, server, tmp_path):
    visit(page, server.url)
    play_file(page, tmp_path / "silence.wav", np.zeros(16_000))
    page.fill("#noise", "35")
    wait_for_frames(page, 100)
    page.click("#stop")
    pictures = {}
    for name in ("Cleaned", "Original"):
        side(page, name).check()
        expect(page, "[data-signal=audio] h3").to_have_text(f"{name} audio")
        assert page.get_by_role("img", name=f"{name} audio").is_visible()
        pictures[name] = brightness(page, "audio")
    assert np.all(pictures["Cleaned"].mean(axis=0) < 0.8 * pictures["Original"].mean(axis=0))
    expect(page, "#status").to_have_text("Stopped")


def test_a_microphone_is_heard_only_when_played_back_and_by_then_it_is_off(page, server):
    page.context.grant_permissions(["microphone"])
    page.add_init_script(KEEP_MEDIA)
    loudspeaker = Loudspeaker(page, 48_000)
    visit(page, server.url)
    page.click("#microphone")
    loudspeaker.listen(0.6)
    for _ in ("cleaned", "original"):
        flip(loudspeaker)
    expect(page, "#look-ahead").to_contain_text("ms")  # so frames have come back
    expect(page, "#sound").to_be_hidden()
    assert not loudspeaker.heard().any()

    page.get_by_role("button", name="Play it back").press("Enter")
    expect(page, "#source-note").to_contain_text("microphone is off")
    assert page.evaluate("media.getTracks()[0].readyState") == "ended"
    loudspeaker.listen(0.5)
    played = loudspeaker.heard()[-4800:]
    assert decibels(played) == pytest.approx(-3, abs=0.5)
    assert 10 * np.abs(np.fft.rfft(played)).argmax() == 440

    page.click("#microphone")
    expect(page, "#sound").to_be_hidden()
    loudspeaker.listen(0.7)
    assert decibels(loudspeaker.heard()[-4 * 4800 :]) < -120

    page.click("#stop")
    page.dblclick("#play-back")
    expect(page, "#source-note").to_contain_text("microphone is off")
    loudspeaker.listen(0.5)
    assert decibels(loudspeaker.heard()[-4800:]) == pytest.approx(-3, abs=0.5)
