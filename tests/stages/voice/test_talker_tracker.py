"""Whom the second edition of `foreground` hears, on test readers."""

import numpy as np
import pytest

from streamfront import PRESETS, Pipeline, extract, stages
from streamfront.audio.decoding.files import read_mono
from streamfront.presets.outputs import complete
from tests.stages.voice.scenes import MAN, OTHER_MAN, RATE, WOMAN, far, said, scene, utterances

OUTPUTS = ["speech", "foreground", "talker"]


def shares(frames, spans):
    """For each span, the share of its speech that is passed."""
    speech = frames["speech"] > 0.5
    return [
        np.mean(frames["foreground"][speech & (start < frames.times) & (frames.times < end)] > 0.5)
        for start, end in spans
    ]


def heard(*turns, config="vad", rate=RATE):
    audio, spans = scene(*(part for turn in turns for part in (0.8, turn)), 0.8, floor=0.0002)
    frames = extract(audio, config, sample_rate=RATE, analysis_rate=rate, outputs=OUTPUTS)
    return [bool(share > 0.5) for share in shares(frames, spans)]


def tracker(**settings):
    config = complete(PRESETS["vad"], ["talker"])
    return config.but(stages=[*config.stages[:-1], stages.TalkerTracker(**settings)])


@pytest.fixture(scope="module")
def clip(data):
    return read_mono(data / "read-speech/test/1688-142285-0003.flac", RATE)


def test_a_shout_does_not_take_over(data, clip):
    assert heard(clip * 8, *[clip] * 5) == [True] * 6
    assert heard(clip, said(data, WOMAN, 1, 4, 18), clip, clip) == [True] * 4


def test_no_loud_household_sound_takes_over(data, clip):
    for path in sorted(data.glob("sounds/test/*/*"))[::25]:
        sound = read_mono(path, RATE)[: 4 * RATE]
        audio, spans = scene(
            0.5, sound / np.abs(sound).max(), 0.8, clip / 4, 0.8, sound / np.abs(sound).max(), 0.8, clip / 4
        )
        assert min(shares(extract(audio, "vad", sample_rate=RATE, outputs=OUTPUTS), spans[1::2])) > 0.8, path.name


@pytest.mark.parametrize("rate", [16_000, 8000])
def test_a_person_who_steps_back_is_kept_and_a_louder_reader_in_the_room_is_not(data, clip, rate):
    level_db = 20 * np.log10(clip.std()) + 26
    reader = far(data, said(data, WOMAN, 1, 6), level_db - 6)
    assert heard(clip, reader, clip * 10 ** (-15 / 20), reader, rate=rate) == [True, False, True, False]


def test_a_television_that_spoke_first_gives_way_and_does_not_come_back(data):
    television = [far(data, said(data, WOMAN, start, start + 4)) for start in (0, 4, 8)]
    turns = television[0], said(data, MAN, 0, 3), *television[1:] * 4, said(data, MAN, 4, 6)
    assert heard(*turns) == [True, True, *[False] * 8, True]


def test_a_colleague_is_left_out_until_the_main_talker_has_long_been_silent(data):
    colleague = [said(data, OTHER_MAN, start, start + 3, -3) for start in (0, 3, 6, 9)]
    turns = said(data, MAN, 0, 4), *colleague, said(data, MAN, 5, 8), colleague[0]
    assert heard(*turns) == [True, False, False, False, False, True, False]
    assert heard(*turns, config=tracker(follow_s=5))[4:] == [True, True, False]
    assert all(heard(*turns, config=tracker(strictness=-1))[::5])


def test_the_person_is_found_over_a_television_that_never_pauses(data):
    audio = far(data, said(data, WOMAN, 0, 18), -8)
    for at, start in (4, 0), (11, 4):
        audio[at * RATE : (at + 3) * RATE] += said(data, MAN, start, start + 3)
    frames = extract(audio, "vad", sample_rate=RATE, outputs=OUTPUTS)
    person, television = np.reshape(shares(frames, [(4, 7), (11, 14), (8, 11), (15, 18)]), (2, 2))
    # Half is what `evaluate` asks of a kept turn. The television is heard in the gaps between the words.
    assert person.min() > 0.5 and television.max() < 0.25


def test_the_verdict_comes_within_0_8_s_of_speech_and_the_persons_start_is_whole(data):
    turns = [
        said(data, MAN, 0, 3),
        far(data, said(data, WOMAN, 1, 4)),
        said(data, MAN, 4, 7),
        said(data, 1688, 0, 3, -5),  # a man of a more like voice, such as OTHER_MAN, can pass for his first second
    ]
    audio, spans = scene(*(part for turn in turns for part in (1, turn)), 1)
    frames = extract(audio, "vad", sample_rate=RATE, outputs=OUTPUTS)
    for (start, _), verdict in zip(spans, [1, -1, 1, -1], strict=True):
        speech = np.flatnonzero((frames["speech"] > 0.5) & (frames.times > start))
        assert frames["talker"][speech[80]] == verdict and frames["talker"][speech[0] - 10] == 0
    everyone, person = (utterances(audio, endpoint_on=name, pause_ms=700) for name in ("speech", "foreground"))
    assert [u.audio_start for u in person] == pytest.approx([u.audio_start for u in everyone[::2]], abs=0.05)
    start = round(person[1].audio_start * RATE)
    np.testing.assert_array_equal(person[1].audio[:RATE], np.float32(audio[start : start + RATE]))


@pytest.mark.parametrize("after_s", [0, 1])
def test_a_word_too_short_to_judge_is_heard_even_as_the_stream_ends(data, after_s):
    vowel = said(data, MAN, 4, 7)
    at = np.abs(vowel).argmax()
    audio, spans = scene(0.5, said(data, MAN, 0, 3), 2, vowel[at - 1200 : at + 1200], after_s)
    pipe = Pipeline("vad", outputs=["foreground"])
    events = [*pipe.push(audio).events, *pipe.flush().events]
    assert [event.type for event in events[-2:]] == ["speech_start", "speech_end"]
    assert events[-2].time == pytest.approx(spans[1][0], abs=0.1)
