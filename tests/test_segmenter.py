import itertools
import json
import multiprocessing
import pickle
import tracemalloc
import zipfile

import numpy as np
import pytest
import soundfile
import soxr

import streamfront
from streamfront import AudioError, ConfigError, Event, Segmenter, SnapshotError, StreamError, Utterance
from streamfront.segments.snapshot import ENVELOPE
from tests.stages.voice.scenes import RATE, digit, scene, three_words, utterances
from tests.stored.record import HERE
from tests.support.signals import white
from tests.wake.recordings import REQUEST


def plain(item):
    if isinstance(item, Event):
        return item
    return repr(item), item.audio.tobytes(), item.frames.start, item.frames.block.tobytes()


def run(segmenter, audio, size):
    items = [item for at in range(0, len(audio), size) for item in segmenter.push(audio[at : at + size])]
    return [plain(item) for item in items + segmenter.flush()]


@pytest.mark.parametrize("preset", ["snr-plp", "whisper"])
def test_an_utterance_holds_its_own_audio_and_frames(data, preset):
    audio, spans = three_words(data)
    audio = soxr.resample(audio, RATE, 44_100)
    whole = streamfront.extract(audio, preset, sample_rate=44_100)
    found = utterances(audio, preset, sample_rate=44_100)
    np.testing.assert_allclose([(each.start, each.end) for each in found], spans, atol=0.15)
    for each in found:
        first, last = each.audio_start, each.audio_start + len(each.audio) / 44_100
        assert (each.start - first, last - each.end) == pytest.approx((0.3, 0.2), abs=0.006)
        np.testing.assert_array_equal(each.audio, audio[round(first * 44_100) : round(last * 44_100)])
        inside = (whole.times > first) & (whole.times < last)
        assert list(each.frames) == ["features", "speech"]
        np.testing.assert_array_equal(each.frames["features"], whole["features"][inside])
        np.testing.assert_array_equal(each.frames.times, whole.times[inside])
        np.testing.assert_allclose(
            each.audio_at(RATE)[:9000], soxr.resample(each.audio, 44_100, RATE)[:9000], atol=0.002
        )


def test_each_utterance_has_its_own_snr(data):
    word = digit(data, "9_jackson_7")
    audio, _ = scene(2, word * 10, 2, word, 2, word * 3.16, 1, floor=0.0158)
    assert [each.snr_db for each in utterances(audio)] == pytest.approx([30, 10, 20], abs=2)


def test_the_start_comes_promptly_and_the_utterance_follows_the_end(data):
    audio, spans = three_words(data)
    segmenter = Segmenter("vad")
    heard = [((at + 160) / RATE, item) for at in range(0, len(audio), 160) for item in segmenter.push(audio[at:][:160])]
    assert [getattr(item, "type", "utterance") for _, item in heard] == ["speech_start", "speech_end", "utterance"] * 3
    for (start, end), (started, _), (ended, _) in zip(spans, heard[::3], heard[2::3], strict=True):
        assert started - start < 0.2 and ended - end < 0.5


@pytest.mark.parametrize("options", [{}, {"max_ms": 1000, "pause_ms": 700}, {"pause_ms": 20, "pre_roll_ms": 900}])
def test_chunking_changes_nothing(speech, options):
    pcm = (np.repeat(speech[: 8 * RATE], 2) * 32768).astype("<i2").tobytes()
    segmenter = Segmenter("mfcc", channels=2, **options)
    expected = run(segmenter, pcm, len(pcm))
    assert len(expected) >= 6
    for size in (211, 4063):
        segmenter.reset()
        assert run(segmenter, pcm, size) == expected


def test_a_refused_chunk_and_a_reused_buffer_change_nothing(data):
    audio, _ = three_words(data)
    segmenter, buffer, items = Segmenter("vad"), np.empty(1600, np.float32), []
    for chunk in audio[: len(audio) // 1600 * 1600].reshape(-1, 1600):
        buffer[:] = chunk
        items += segmenter.push(buffer)
        buffer[:] = np.nan
        with pytest.raises(AudioError, match="NaN"):
            segmenter.push(buffer)
    assert [plain(item) for item in items] == run(Segmenter("vad"), audio, len(audio))


def test_flush_gives_speech_that_runs_to_the_last_sample(speech):
    audio = speech[: round(1.9 * RATE)]
    segmenter = Segmenter("whisper")
    segmenter.push(audio)
    *_, last = segmenter.flush()
    assert isinstance(last, Utterance) and 1.8 < last.end <= 1.9
    np.testing.assert_array_equal(last.audio, audio[round(last.audio_start * RATE) :])
    assert segmenter.flush() == []
    with pytest.raises(StreamError):
        segmenter.push(audio)


def test_short_speech_gives_events_but_no_utterance(data):
    segmenter = Segmenter("vad", min_ms=1500)
    assert [event.type for event in segmenter.push(three_words(data)[0])] == ["speech_start", "speech_end"] * 3


def test_a_longer_pause_joins_words(data):
    assert len(utterances(three_words(data)[0], pause_ms=1300)) == 2


def test_pre_roll_stops_at_the_speech_before(data):
    found = utterances(three_words(data)[0], pre_roll_ms=5000)
    assert found[0].audio_start == 0
    for before, after in itertools.pairwise(found):
        assert after.audio_start == pytest.approx(before.end, abs=0.006)


@pytest.mark.parametrize("talking", [False, True])
def test_memory_is_bounded(speech, talking):
    segmenter = Segmenter("vad", max_ms=2000, pause_ms=5000)
    second = speech[RATE : 2 * RATE] if talking else white(1)
    tracemalloc.start()
    given = sum(len(segmenter.push(second)) for _ in range(120))
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (given > 50) == talking
    assert held < 30 * second.nbytes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_ms": 30}, "max_ms is 30"),
        ({"max_ms": 2000, "pre_roll_ms": 1000}, "at least 2400"),
        ({"pause_ms": float("nan")}, "pause_ms is nan"),
        ({"pre_roll_ms": -1}, "pre_roll_ms is -1"),
        ({"samplerate": 8000}, "did you mean 'sample_rate'"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(ConfigError, match=message):
        Segmenter(**options)


@pytest.mark.parametrize(
    "options", [{"config": "clean-asr"}, {"clean": "clean-asr"}, {"clean": "clean-asr", "config": "vad", "pause_ms": 0}]
)
def test_an_utterance_can_carry_cleaned_audio(data, options):
    audio = soxr.resample(three_words(data)[0], RATE, 44_100)
    audio += white(len(audio) / 44_100, 0.003, 44_100)
    cleaned = streamfront.clean(audio, "clean-asr", sample_rate=44_100)
    segmenter = Segmenter(sample_rate=44_100, **options)
    items = segmenter.push(audio) + segmenter.flush()
    found = [item for item in items if isinstance(item, Utterance)]
    original = utterances(audio, "vad", sample_rate=44_100, pause_ms=options.get("pause_ms"))
    assert len(found) >= 3 and [(u.start, u.end) for u in found] == [(u.start, u.end) for u in original]
    for each, heard in zip(found, original, strict=True):
        np.testing.assert_array_equal(each.audio, cleaned[round(each.audio_start * 44_100) :][: len(heard.audio)])
    segmenter.reset()
    assert run(segmenter, audio, 100) == [*map(plain, items)]


@pytest.mark.parametrize("clean", [None, "clean"])
def test_a_segmenter_moves_to_a_spawned_process_in_mid_word(data, clean):
    audio, spans = three_words(data)
    pcm, cut = np.round(audio * 32767).astype("<i2").tobytes(), 2 * round(np.mean(spans[1]) * RATE) + 1
    segmenter = Segmenter("vad", clean=clean)
    segmenter.push(pcm[:cut])
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        moved = pool.apply(segmenter.push, [pcm[cut:]])
    assert any(isinstance(item, Utterance) for item in moved)
    assert [*map(plain, moved)] == [*map(plain, segmenter.push(pcm[cut:]))]


@pytest.mark.parametrize("options", [{}, {"clean": "clean"}, {"clean": "clean", "sample_rate": 22_050}])
def test_a_snapshot_at_any_moment_changes_nothing(options):
    """With so short a pause, utterances wait for the cleaner."""
    pcm = (scene(0.3, REQUEST, 0.1)[0] * 32767).astype("<i2").tobytes()
    segmenter, items = Segmenter("vad-sohn", pause_ms=10, max_ms=1000, **options), []
    expected = run(segmenter, pcm, len(pcm))
    segmenter.reset()
    for at in range(0, len(pcm), 1001):
        items += segmenter.push(pcm[at : at + 1001])
        segmenter = Segmenter.restore(segmenter.snapshot())
    assert [*map(plain, items + segmenter.flush())] == expected and len(expected) >= 3
    assert Segmenter.from_pickle(pickle.dumps(segmenter)).flush() == []


@pytest.mark.parametrize(
    "change",
    [
        {"state": {"first": 0}},
        {"state": {"first": 99, "waiting": [{"first": 70, "start": 80, "end": 90, "last": 10**9}]}},
        {"audio": "nothing"},
        {"is_fed": True},
        {"lengths": [5, 5]},
        {"spans": []},
    ],
)
def test_a_snapshot_that_does_not_fit_together_is_refused(change):
    (segmenter := Segmenter("vad")).push(white(1))
    header, body = ENVELOPE.open(segmenter.snapshot(), dict)
    assert Segmenter.restore(ENVELOPE.seal(header, body)).pause_ms == 300
    with pytest.raises(SnapshotError):
        Segmenter.restore(ENVELOPE.seal(header | change, body))


def test_from_pickle_runs_nothing_and_names_what_is_no_segmenter(tmp_path):
    class Writes:
        def __reduce__(self):
            return open, (str(tmp_path / "written"), "w")

    old = zipfile.Path(HERE / "0.3.0.record", "streams/segmenter.saved").read_bytes()
    for data, cause in [
        (pickle.dumps(Writes()), "io.open, which is no part"),
        (pickle.dumps(json.JSONDecoder), "JSONDecoder, which is no part"),
        (pickle.dumps(streamfront.Pipeline("vad")), "not a segmenter's"),
        (pickle.dumps([1]), "not a whole pickled segmenter"),
        (old[:-99], "not a whole pickled segmenter"),
    ]:
        with pytest.raises(SnapshotError, match=cause):
            Segmenter.from_pickle(data)
    assert not [*tmp_path.iterdir()]
    with pytest.raises(SnapshotError, match="from_pickle"):
        pickle.loads(old)


def test_timings_change_in_mid_stream(data):
    audio, spans = three_words(data)
    segmenter, cut = Segmenter("vad"), round((spans[0][1] + 0.1) * RATE)
    found = segmenter.push(audio[:cut])
    segmenter.pause_ms, segmenter.post_roll_ms = 1250, 500
    found = [item for item in found + segmenter.push(audio[cut:]) + segmenter.flush() if isinstance(item, Utterance)]
    np.testing.assert_allclose([(u.start, u.end) for u in found], [(spans[0][0], spans[1][1]), spans[2]], atol=0.15)
    assert found[0].audio_start + len(found[0].audio) / RATE - found[0].end == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [
        ("pause_ms", -5, ConfigError),
        ("max_ms", 10, ConfigError),
        ("pause", 5, AttributeError),
        ("clean", "clean", AttributeError),
    ],
)
def test_what_cannot_be_set_raises(name, value, error):
    segmenter = Segmenter("vad")
    with pytest.raises(error, match=name):
        setattr(segmenter, name, value)
    assert (segmenter.pause_ms, segmenter.max_ms) == (300, 30_000)


def test_segment_takes_a_file_or_samples(data, tmp_path):
    audio, spans = three_words(data)
    soundfile.write(tmp_path / "words.wav", np.c_[0 * audio, audio], RATE, "FLOAT")
    expected = [*map(plain, utterances(audio, "mfcc", pause_ms=500))]
    assert len(expected) == len(spans)
    assert [*map(plain, streamfront.segment(tmp_path / "words.wav", "mfcc", pause_ms=500, channel=1))] == expected
    assert [*map(plain, streamfront.segment(audio, "mfcc", pause_ms=500, sample_rate=RATE))] == expected
