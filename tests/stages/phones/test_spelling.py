"""Phrases as text: the dictionary, sounds given by hand, and the limits."""

import json
import pickle
import subprocess
import sys

import pytest

from streamfront import Config, ConfigError, Phrase, load_config, stages
from streamfront.wake import choice


@pytest.mark.parametrize("text", ["hey toaster", "  Hey,  Toaster! ", "HEY TOASTER", "hey-toaster", "héy\ttoaster."])
def test_case_punctuation_and_spaces_do_not_change_the_sounds(text):
    assert Phrase(text).sounds == "HH EY T OW S T ER"
    assert "," not in Phrase(text) and choice.listed(text) == [Phrase(text)]


def test_a_word_has_each_of_its_pronunciations():
    assert Phrase("tomato").sounds == "T AH M EY T OW | T AH M AA T OW"
    assert Phrase("what\N{RIGHT SINGLE QUOTATION MARK}s up").sounds.startswith("W AH T S AH P")
    assert Phrase("bus stop").sounds == "B AH S T AA P"


def test_sounds_are_phones_or_other_words():
    given = Phrase("hey siobhan", sounds="HH EY1 SH AH0 V AO1 N")
    assert (given.name, given.sounds) == ("hey siobhan", "HH EY SH AH V AO N")
    assert given.sounds in Phrase("hey siobhan", sounds="hey shove on").sounds.split(" | ")
    assert Phrase("ó sauro", "OW S AW R UW | oh sorrow").sounds == "OW S AW R UW | OW S AA R OW"


def test_a_phrase_is_plain_data():
    phrase = Phrase("hey zorblax", sounds="hey Z AO R B L AE K S")
    assert Phrase(json.loads(json.dumps(phrase))) == pickle.loads(pickle.dumps(phrase)) == phrase
    config = Config(stages=[stages.PhraseSearch(wake=[phrase], commands=["stop"])])
    assert load_config(json.loads(config.model_dump_json())).stages[0].wake == (phrase,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["hey zorblax"], "lacks 'zorblax'.*sounds=.*from_recordings"),
        (["channel 4"], "lacks '4'.*numbers as words"),
        (["hey you", "HH EY QQ"], "lacks 'qq'"),
        (["hey you", " "], "sounds of 'hey you' are empty"),
        (["?!"], "needs a name"),
        (["hey \x1b[2J you"], "needs a name"),
        (["a " * 10**6], "limit is 80 characters"),
        (["internationalisation " * 3, "AH B " * 21], "42 sounds; the limit is 40"),
        (["you", "AH | " * 6 + "AH"], "7 ways"),
        (["you=Y UW", "Y UW"], "twice"),
        ([b"hey"], "are text"),
    ],
)
def test_what_cannot_be_spelled_is_refused(arguments, message):
    with pytest.raises(ConfigError, match=message):
        Phrase(*arguments)


@pytest.mark.parametrize("text", ["stop", "hello", "strengths"])
def test_a_wake_word_that_is_too_short_is_refused_but_can_be_a_command(text):
    with pytest.raises(ConfigError, match=f"too short.*'hey {text}'"):
        choice.listed(text)
    assert choice.listed_commands(text) == [Phrase(text)]


def test_a_built_in_name_means_its_model_unless_it_is_a_phrase():
    words = choice.listed(["Hey Jarvis", Phrase("alexa"), "Mr. Robot"])
    assert [type(word) for word in words] == [str, Phrase, Phrase]
    assert [phrase.name for phrase in choice.phrases_for(words)] == ["alexa", "Mr. Robot", "hey_jarvis"]
    with pytest.raises(ConfigError, match="hey_jarvis"):
        choice.listed("hey_jarvi")


def test_phones_need_no_dictionary():
    program = """
import streamfront
from streamfront.stages.phones import dictionary
streamfront.Phrase("hey toaster=HH EY T OW S T ER")
assert not dictionary._text.cache_info().currsize"""
    subprocess.run([sys.executable, "-c", program], check=True)
