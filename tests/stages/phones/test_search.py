"""The search: on phones that a script gives, and behind the shipped network on speech."""

from typing import Literal

import numpy as np
import pytest

from streamfront import Config, ConfigError, Phrase, Pipeline, extract
from streamfront import stages as s
from streamfront.audio.resample import resample
from streamfront.presets.phones import SUPPLIERS
from streamfront.stages.phones.dictionary import PHONES
from tests.support.signals import white
from tests.wake.recordings import ALEXA, HEY_JARVIS, RATE, REPLY, REQUEST


@pytest.fixture(scope="module")
def scripted():
    """Gives each saying found in phones of 90 ms each, as its number, score, start and end. "-" is a silence."""

    class Script(s.Stage):
        type: Literal["phone_script"] = "phone_script"
        source: s.Reads = "samples"
        target: s.Writes = "phones.logs"
        phones: tuple[int, ...]

        def design(self, grid, samples):
            def step(samples: s.Row, logs: s.Row, frame: int):
                phone = self.phones[frame // 9] if frame // 9 < len(self.phones) else 0
                logs[:] = -8
                logs[phone if frame % 9 < 3 else 0] = logs[40 + phone] = 0
                logs[80:] = 1, frame % 3 == 2

            analysis = {"phones.lag_s": 0, "phones.model": None, "phones.edition": 1}
            return s.Design(step, outputs=[s.Signal(82, analysis=analysis)])

    def run(script, **search):
        phones = [0 if phone == "-" else PHONES.index(phone) for phone in script.split()]
        config = Config(stages=[Script(phones=phones), s.PhraseSearch(**search)], outputs=["phrases"])
        return sayings(extract(np.zeros(len(phones) * 1440 + RATE), config, sample_rate=RATE))

    yield run
    del s.Stage.types["phone_script"]


def sayings(frames):
    rows = zip(frames.times, frames["phrases"].tolist(), strict=True)
    return [(int(number), score, time - start, time - end) for time, (number, score, start, end) in rows if number]


def searching(**search):
    return Config(stages=[*SUPPLIERS["phones"], s.PhraseSearch(**search)], outputs=["phrases"])


def in_silence(*parts):
    audio = np.concatenate([np.pad(part, (RATE, 0)) for part in (*parts, np.zeros(0, np.float32))])
    return audio + white(len(audio) / RATE + 1, 1e-4)[: len(audio)]


def test_each_saying_is_found_once_with_its_start_and_end(scripted):
    found = scripted("- - - HH EY T OW S T ER ER ER - - - - HH EY - - T OW S T ER", wake=["hey toaster"])
    np.testing.assert_allclose([one[2:] for one in found], [(0.27, 1.08), (1.44, 2.25)], atol=0.04)


def test_a_wrong_phone_lowers_the_score_and_the_sensitivity_decides(scripted):
    script = "- HH EY P OW S T ER"
    ((_, score, *_),) = scripted(script, wake=["hey toaster"], sensitivity=1)
    assert score < scripted("- HH EY T OW S T ER", wake=["hey toaster"])[0][1]
    assert scripted(script, wake=["hey toaster"], sensitivity=1 - score + 0.01)
    assert not scripted(script, wake=["hey toaster"], sensitivity=1 - score - 0.01)


@pytest.mark.parametrize(
    "script", ["- T OW S T ER", "- HH EY T OW", "- HH EY T" + " -" * 60 + " OW S T ER", "- ER T S OW T EY HH"]
)
def test_a_part_of_a_phrase_is_not_the_phrase(scripted, script):
    assert not scripted(script, wake=["hey toaster"])


@pytest.mark.parametrize(
    ("script", "numbers"),
    [
        ("N EH K S T", [2]),
        ("N EH K S T S AO NG", [3]),
        ("V AA L Y UW M AH P", [4]),
        ("V AA L Y UW M D AW N", [5]),
        ("HH EY T OW S T ER - N EH K S T - - - - - N EH K S T", [1, 2, 2]),
    ],
)
def test_of_phrases_that_begin_alike_only_the_one_that_was_said_is_found(scripted, script, numbers):
    found = scripted(f"- {script}", wake=["hey toaster"], commands=["next", "next song", "volume up", "volume down"])
    assert [one[0] for one in found] == numbers


def test_a_phrase_in_the_middle_of_talk_scores_lower_than_after_a_pause(scripted):
    talk, phrase = "W EH N DH EY K EY M IH N", "HH EY P OW S T ER"
    paused, crowded = (
        scripted(f"{talk}{gap} {phrase}", wake=["hey toaster"], sensitivity=1) for gap in (" -" * 12, "")
    )
    assert paused[0][1] > max([one[1] for one in crowded], default=0) + 0.2


def test_a_command_is_not_heard_in_its_opposite(scripted):
    assert not scripted("- V AA L Y UW M D AW N", commands=["volume up"])
    assert not scripted("- T ER N AA N DH AH B EH D R UW M L AY T S", commands=["turn on the kitchen lights"])


@pytest.mark.parametrize(("rate", "gain"), [(16_000, 1), (16_000, 0.01), (8000, 1), (48_000, 0.01)])
def test_the_network_hears_each_phrase_where_it_is_and_none_in_other_speech(rate, gain):
    audio = gain * resample(in_silence(ALEXA, REQUEST, HEY_JARVIS, REPLY), RATE, rate)
    alexa = Phrase("alexa", sounds="alexa | AH L EH K S ER")  # the network hears this voice's last vowel as ER
    found = sayings(extract(audio, searching(wake=[alexa, "hey jarvis", "hey toaster"]), sample_rate=rate))
    assert [one[0] for one in found] == [1, 2]
    second = 3 + (len(ALEXA) + len(REQUEST)) / RATE
    spans = [(1, 1 + len(ALEXA) / RATE), (second, second + len(HEY_JARVIS) / RATE)]
    np.testing.assert_allclose(
        [one[2:] for one in found], spans, atol=0.15 if rate > 8000 else 0.25
    )  # a last S is over 4 kHz


def test_a_search_moves_in_mid_phrase_and_any_chunking_gives_the_same_bits():
    audio, config = in_silence(HEY_JARVIS), searching(wake=["hey jarvis"])
    whole = extract(audio, config, sample_rate=RATE)["phrases"]
    pipe, parts = Pipeline(config, sample_rate=RATE), []
    for at in range(0, len(audio), 3001):
        parts.append(pipe.push(audio[at : at + 3001])["phrases"])
        pipe = Pipeline.restore(pipe.snapshot())
    assert whole.any()
    np.testing.assert_array_equal(np.concatenate([*parts, pipe.flush()["phrases"]]), whole)


@pytest.mark.parametrize(
    ("config", "message"),
    [
        (searching(), "0 sounds"),
        (searching(wake=["stop"]), "too short"),
        (searching(wake=["hey toaster"]).but(hop_ms=40, window_ms=40), "at most 30"),
        (Config(stages=[s.Spectrum(), s.PhraseSearch(source="power")], outputs=["phrases"]), "phone_network"),
    ],
)
def test_a_search_that_could_not_work_is_refused(config, message):
    with pytest.raises(ConfigError, match=message):
        Pipeline(config)
