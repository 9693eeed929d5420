"""The output `foreground`, and its first edition, which goes by level."""

import json

import numpy as np
import pytest
import soundfile
from typer.testing import CliRunner

from streamfront import PRESETS, ConfigError, Pipeline, extract, stages
from streamfront.audio.decoding.files import read_mono
from streamfront.lab.corpus.mixing import at_level
from streamfront.lab.evaluation.foreground.report import FIRST_EDITION
from streamfront_clients.cli import app
from tests.stages.voice.scenes import RATE, interrupted, utterances
from tests.support.signals import assert_identical, pushed, white

BOTH = ["speech", "foreground"]


@pytest.fixture(scope="module")
def talkers(data):
    paths = sorted(data.glob("read-speech/train/*.flac"))[3::20]
    return [at_level(read_mono(path, RATE), -30, RATE) for path in paths]


def kept(frames, start, end):
    speech = (frames.times > start) & (frames.times < end) & (frames["speech"] > 0.5)
    return np.mean(frames["foreground"][speech] > 0.5)


@pytest.mark.parametrize("follow_s", [5, 20])
def test_the_first_edition_follows_a_lasting_fall_in_gain_after_the_stated_time(talkers, follow_s):
    config = PRESETS["vad"].but(stages=[*PRESETS["vad"].stages, stages.Foreground(follow_s=follow_s)])
    frames = extract(
        np.resize(talkers[0], 50 * RATE) * np.repeat([1, 0.1, 0.1, 0.1, 0.1], 10 * RATE),
        config,
        sample_rate=16_000,
        outputs=BOTH,
    )
    spoken_s = np.cumsum((frames["speech"] > 0.5) & (frames.times > 10)) / 100
    before, after = frames.times[np.searchsorted(spoken_s, [follow_s - 2, follow_s + 0.5])]
    assert kept(frames, 11, before) < 0.02 and kept(frames, after, 50) > 0.93


def test_in_the_first_edition_a_louder_talker_takes_over_within_two_seconds_and_silence_forgets_nobody(talkers):
    far, near = talkers[1][: 8 * RATE] / 10, talkers[2][RATE : 4 * RATE]
    audio = np.r_[far, near, np.zeros(60 * RATE), far]
    frames = extract(audio + white(len(audio) / RATE, 1e-4), FIRST_EDITION, sample_rate=16_000, outputs=BOTH)
    # Three seconds of the near talker leave the far one's loudest syllable just inside the default margin of 9 dB. It
    # passes with its hangover, which is 0.5 s of these 6 s of speech. A margin of 8 dB shuts it out.
    assert kept(frames, 0, 11) > 0.9 and kept(frames, 71, 79) < 0.1
    strict = PRESETS["vad"].but(stages=[*PRESETS["vad"].stages, stages.Foreground(margin_db=8)])
    assert (
        kept(extract(audio + white(len(audio) / RATE, 1e-4), strict, sample_rate=16_000, outputs=BOTH), 71, 79) < 0.02
    )


@pytest.mark.parametrize("preset", ["vad-sohn", "robust", "clean", "whisper"])
def test_any_preset_can_add_it_and_keeps_its_promises(data, preset):
    audio, outputs = interrupted(data)[0], [*PRESETS[preset].outputs, *BOTH]
    whole, pipe = extract(audio, preset, sample_rate=16_000, outputs=outputs), Pipeline(preset, outputs=outputs)
    assert (whole["foreground"] <= whole["speech"]).all() and np.ptp(whole["speech"] - whole["foreground"]) > 0.8
    first = pushed(pipe, audio[:70_001], [1, 333], flush=False)
    rest = pushed(Pipeline.restore(pipe.snapshot()), audio[70_001:], [4096])
    assert_identical(type(first).concatenate([first, rest]), whole)


def test_events_follow_it_only_where_it_is_asked_for(data):
    audio, spans = interrupted(data)
    alone, starts = (
        [e.time for e in extract(audio, "vad", sample_rate=16_000, outputs=names).events[::2]]
        for names in (["foreground"], BOTH)
    )
    assert starts == pytest.approx([start for start, _ in spans], abs=0.3)
    assert alone == pytest.approx(starts[::2], abs=0.1)
    assert [u.start for u in utterances(audio, "mfcc", endpoint_on="foreground")] == pytest.approx(starts[::2], abs=0.2)
    assert [u.start for u in utterances(audio, outputs=["foreground"])] == pytest.approx(starts, abs=0.2)
    with pytest.raises(ConfigError, match=r"'near'.*foreground"):
        utterances(audio, endpoint_on="near")


def test_segment_can_endpoint_on_it(data, tmp_path):
    soundfile.write(path := tmp_path / "call.wav", interrupted(data)[0], RATE)
    counts = [
        len(json.loads(CliRunner().invoke(app, ["segment", str(path), *flags], catch_exceptions=False).stdout))
        for flags in ([], ["--endpoint-on", "foreground"])
    ]
    assert counts == [3, 2]


def test_a_signal_of_your_own_may_have_the_name():
    config = {"stages": [stages.Apgf(), stages.Compress(target="foreground")], "outputs": ["foreground"]}
    assert extract(white(0.5), config, sample_rate=16_000)["foreground"].shape[1] == 32


def test_a_config_with_the_first_edition_keeps_it():
    pipe = Pipeline(FIRST_EDITION, outputs=["foreground"])
    assert [stage.type for stage in pipe.config.stages[-2:]] == ["foreground", "endpointer"]
    with pytest.raises(ConfigError, match="first edition"):
        pipe.talker.forget()
