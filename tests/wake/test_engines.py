"""The real engines, in a listener."""

import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from streamfront import ConfigError, Listener, ModelError, StreamError
from streamfront.audio.pcm import to_int16
from streamfront.audio.resample import resample
from streamfront.errors import MissingExtraError
from streamfront.wake import microwakeword, tflite
from tests.stages.voice.scenes import RATE, scene
from tests.support import needs
from tests.support.signals import white
from tests.turns.scenes import plain, run, span, types
from tests.wake.recordings import ALEXA, HEY_JARVIS, REQUEST


@pytest.fixture(autouse=True)
def micro():
    return Path(needs.module("pymicro_wakeword").__file__).with_name("models")


@pytest.fixture
def opened():
    return Path(needs.module("pyopen_wakeword").__file__).with_name("models")


def wakes(wake, *said):
    events = run(Listener(wake=wake), scene(1.5, *(part for word in said for part in (word, 1.2)))[0])
    return [event.word for event in events if event.type == "wake"]


@pytest.mark.parametrize("gap_s", [0.05, 0.3, 1.5])
@pytest.mark.parametrize(("name", "word"), [("alexa", ALEXA), ("Hey Jarvis", HEY_JARVIS)], ids=["alexa", "jarvis"])
def test_one_saying_gives_one_wake_and_the_request_is_whole_without_it(name, word, gap_s):
    audio, (_, woken, asked) = scene(0.5, REQUEST, 1, word, gap_s, REQUEST, 1)
    events = run(Listener(wake=name), audio)
    assert [e.type for e in events if e.type not in ("turn_pause", "turn_resume")] == ["wake", "turn_start", "turn_end"]
    assert events[0].word == name.lower().replace(" ", "_") and events[0].time == pytest.approx(woken[1], abs=0.15)
    first, last = span(events[-1].utterance)
    assert woken[1] - 0.3 < first < asked[0] + 0.03 and last > asked[1] - 0.03


def test_several_words_and_repeats():
    assert wakes(["alexa", "hey_jarvis", "alexa"], ALEXA, HEY_JARVIS, REQUEST, ALEXA) == [
        "alexa",
        "hey_jarvis",
        "alexa",
    ]


@pytest.mark.parametrize("given", ["küche.json", "küche.tflite", "alone.tflite"])
def test_a_users_own_model(micro, tmp_path, given):
    for name in ("küche", "alone"):
        shutil.copy(micro / "alexa.tflite", tmp_path / f"{name}.tflite")
    manifest = {**json.loads((micro / "alexa.json").read_text()), "model": "küche.tflite"}
    (tmp_path / "küche.json").write_text(
        json.dumps(manifest, ensure_ascii=False, indent=2), "utf-8-sig", newline="\r\n"
    )
    assert wakes(tmp_path / given, HEY_JARVIS, ALEXA) == [Path(given).stem]


@pytest.mark.parametrize("name", microwakeword.BUILT_IN)
def test_the_scores_are_those_of_the_packages_own_class(name):
    package = needs.module("pymicro_wakeword")
    theirs, ours = package.MicroWakeWord.from_builtin(package.Model(name)), microwakeword.built_in(name)
    engine, features = microwakeword.MicroWakeWords([ours]), package.MicroWakeWordFeatures()
    audio = scene(0.5, ALEXA, 0.5, HEY_JARVIS, REQUEST)[0].astype(np.float32)
    scores = []
    for block in audio[: len(audio) // 160 * 160].reshape(-1, 160):
        engine.push(block)
        for row in features.process_streaming(to_int16(block).tobytes()):
            theirs.process_streaming_prob(row)
        scores.append((engine._models[0]._recent[-1], (theirs._probabilities or [0])[-1]))
    assert all(one == other for one, other in scores)
    assert (max(scores)[0] > 0.9) == (name in ("alexa", "hey_jarvis"))


def test_a_model_file_can_be_overwritten_while_it_is_in_use(micro, tmp_path):
    listener = Listener(wake=shutil.copy(micro / "alexa.tflite", tmp_path))
    (tmp_path / "alexa.tflite").write_bytes(b"")
    assert types(run(listener, scene(1.5, ALEXA, 1.2)[0])).startswith("wake")


def test_a_lower_score_counts_only_under_a_louder_echo(micro, tmp_path):
    """The model's scores end at 255/256, so only a lowered cutoff can be reached."""
    settings = {"probability_cutoff": 0.999, "sliding_window_size": 5}
    (strict := tmp_path / "strict.json").write_text(
        json.dumps({"model": str(micro / "alexa.tflite"), "micro": settings})
    )
    person = scene(4, ALEXA, 1)[0]
    played = white(len(person) / RATE, ALEXA.std())
    for gain, count in ((0, 0), (0.1, 0), (2, 1)):
        audio = np.c_[person + gain * np.pad(played, (800, 0))[: len(person)], played]
        assert types(run(Listener(wake=strict, channels=2, reference_channel=1), audio)).count("wake") == count


def test_openwakeword_by_name_and_by_file(opened):
    assert wakes(["openwakeword:alexa", opened / "hey_jarvis.tflite"], ALEXA, HEY_JARVIS) == ["alexa", "hey_jarvis"]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("absent.tflite", None, "cannot read"),
        ("empty.tflite", b"", "no wake word model"),
        ("model.onnx", b"\x08\x07\x12\x07pytorch", r"give a \.tflite file"),
        ("cut.tflite", 20_000, "damaged or cut short"),
        ("text.json", b"alexa", "not a microWakeWord manifest"),
        ("list.json", b"[]", "not a microWakeWord manifest"),
        ("part.json", b'{"model": "a.tflite"}', "micro.probability_cutoff is missing"),
        ("nothing.json", b"", "the file is empty"),
        ("null.json", b'{"model": null, "micro": null}', "model is None: should be a valid string"),
        ("two.json", b'{"model": "a.tflite", "version": "two"}', "version is 'two': should be a valid integer"),
        ("comma.json", b'{"model":"a","micro":{"probability_cutoff":"0,9"}}', "probability_cutoff is '0,9': should be"),
        ("lost.json", b'{"model":"a.tflite","micro":{"probability_cutoff":0.9,"sliding_window_size":5}}', "a.tflite"),
        (
            "odd.json",
            b'{"model":"a.tflite","micro":{"probability_cutoff":97,"sliding_window_size":5}}',
            "probability_cutoff is 97: should be less than 1",
        ),
    ],
)
def test_a_bad_file_is_named_when_the_listener_is_made(micro, tmp_path, name, content, cause):
    if content is not None:
        whole = (micro / "alexa.tflite").read_bytes()
        (tmp_path / name).write_bytes(whole[:content] if isinstance(content, int) else content)
    with pytest.raises(ModelError, match=cause):
        Listener(wake=tmp_path / name)


def test_numbers_as_text_are_read(micro, tmp_path):
    settings = {"probability_cutoff": "0.9", "sliding_window_size": "5", "feature_step_size": "10"}
    manifest = {"model": str(micro / "alexa.tflite"), "version": "2", "micro": settings}
    (path := tmp_path / "own.json").write_text(json.dumps(manifest))
    assert wakes(path, ALEXA) == ["own"]


@pytest.mark.parametrize("stated", [None, {"version": 1}])
def test_a_model_of_version_1_is_refused_with_or_without_its_manifest(micro, tmp_path, monkeypatch, stated):
    """Such a model takes one row of features at a time. None is packaged, so a later one is described as such."""
    path, describe = shutil.copy(micro / "alexa.tflite", tmp_path), tflite.Interpreter._describe
    if stated:
        settings = {"probability_cutoff": 0.66, "sliding_window_average_size": 10}
        (tmp_path / "alexa.json").write_text(json.dumps({"model": "alexa.tflite", "micro": settings, **stated}))

    def with_one_row(self, tensor):
        found = describe(self, tensor)
        return found._replace(shape=(1, 1, 40)) if found.shape == (1, 3, 40) else found

    monkeypatch.setattr(tflite.Interpreter, "_describe", with_one_row)
    with pytest.raises(ModelError, match=r"alexa\.tflite is for features every 20 ms"):
        Listener(wake=path)


def test_an_openwakeword_model_that_the_package_cannot_feed_is_refused(opened, monkeypatch):
    describe = tflite.Interpreter._describe
    monkeypatch.setattr(tflite.Interpreter, "_describe", lambda *given: describe(*given)._replace(levels=range(256)))
    with pytest.raises(ModelError, match=r"cannot run .*alexa\.tflite: it must take floats"):
        Listener(wake=opened / "alexa.tflite")


def test_a_library_of_another_platform_is_named_and_the_other_engine_still_runs(micro, opened, tmp_path, monkeypatch):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/libtensorflowlite_c.so").write_bytes(b"\xcf\xfa\xed\xfe" + bytes(100))
    monkeypatch.setattr("pymicro_wakeword.__file__", str(tmp_path / "__init__.py"))
    with pytest.raises(MissingExtraError, match="need pymicro_wakeword, which does not load on this platform"):
        Listener(wake="alexa")
    assert wakes(opened / "alexa.tflite", ALEXA) == ["alexa"]


def test_a_model_that_is_no_wake_word_is_refused(opened):
    with pytest.raises(ModelError, match="neither microWakeWord's nor openWakeWord's"):
        Listener(wake=opened / "embedding_model.tflite")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"wake": "ok_nabu"}, "did you mean 'okay_nabu'"),
        ({"wake": "my_word"}, "choose from alexa"),
        ({"wake": ""}, "needs a name of words"),
        ({"wake": True}, "push and reset, not bool"),
        ({"wake": "alexa", "analysis_rate": 8000}, "leave analysis_rate out"),
    ],
)
def test_other_mistakes(options, cause):
    with pytest.raises(ConfigError, match=cause):
        Listener(**options)


@pytest.mark.parametrize(("wake", "remedy"), [("alexa", r"\.\[wake\]"), ("hey_rhasspy", "pip install pyopen-wakeword")])
def test_a_missing_package_is_named(monkeypatch, wake, remedy):
    for package in ("pymicro_wakeword", "pyopen_wakeword"):
        monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(MissingExtraError, match=remedy):
        Listener(wake=wake)


def test_an_engine_that_gives_nonsense_is_named():
    class Eager:
        def reset(self): ...

        def push(self, samples):
            return 0.7

    with pytest.raises(StreamError, match=r"engine gave 0\.7"):
        Listener(wake=Eager()).push(np.zeros(RATE))


def test_any_chunking_at_48_khz_and_a_move_to_another_process_in_mid_word():
    audio, (woken, _) = scene(3, ALEXA, REQUEST, 1)
    audio, cut = resample(audio, RATE, 48_000), round(48_000 * (woken[1] - 0.2))
    expected = run(Listener(wake="alexa", sample_rate=48_000), audio, sizes=[len(audio)])
    assert types(expected).startswith("wake start") and expected[-1].utterance.sample_rate == RATE
    assert plain(run(Listener(wake="alexa", sample_rate=48_000), audio, sizes=[441, 7, 5000])) == plain(expected)

    listener = Listener(wake="alexa", sample_rate=48_000)
    assert listener.push(audio[:cut]) == []
    program = "import pickle, sys; l, a = pickle.load(sys.stdin.buffer); pickle.dump(l.push(a), sys.stdout.buffer)"
    moved = pickle.loads(
        subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps((listener, audio[cut:])))
    )
    assert types(moved) == types(expected)
    assert span(moved[-1].utterance) == pytest.approx(span(expected[-1].utterance), abs=0.07)
