import numpy as np
import pytest
from typer.testing import CliRunner

from streamfront.lab.corpus.activity import RATE, activity, runs
from streamfront.lab.corpus.recordings import Spoken
from streamfront.lab.evaluation import detectors
from streamfront.lab.evaluation.detectors import Scores
from streamfront.lab.evaluation.errors import EvaluationError
from streamfront.lab.evaluation.vad import peers, report
from streamfront.lab.evaluation.vad.test_sets import mixed, read_meetings, with_pauses
from streamfront_clients.cli import app
from tests.stages.voice.scenes import scene, three_words
from tests.support import needs
from tests.support.signals import tone


def flags(*spans, frames=600):
    marked = np.zeros(frames, bool)
    for start, end in spans:
        marked[start:end] = True
    return marked


def saying(*spans):
    """The scores of a detector whose verdict on each 10 ms comes as that ends."""
    return Scores(flags(*spans).astype(np.float32), (np.arange(600) + 0.5) / 100, 0.005)


TRUTH = Spoken(np.zeros(6 * RATE, np.float32), flags((100, 200), (400, 500)))


def test_auc_is_the_share_of_pairs_in_the_right_order():
    assert report.auc([TRUTH], [saying((100, 200), (400, 500))]) == 1
    assert report.auc([TRUTH], [saying((100, 200))]) == 0.75  # the other half ties
    coarse = Scores(np.float32([0, 1, 0, 0, 1, 0]), np.arange(6) + 0.5, 0.5)
    assert report.auc([TRUTH], [coarse]) == 1


def test_delays_include_latency_and_a_miss_never_ends():
    onsets, offsets = report.delays_ms(TRUTH, saying((103, 210)))
    assert [*onsets, *offsets] == pytest.approx([40, np.inf, 110, 0])


def test_a_blip_is_no_start_and_a_short_pause_no_end():
    assert report.utterances(saying((10, 14), (100, 150), (170, 200), (300, 320)), 600).tolist() == [
        [100, 200],
        [300, 320],
    ]


def test_a_dip_is_deep_and_brief():
    scores = np.ones(200, np.float32)
    scores[10:12], scores[30:38], scores[60:70], scores[100:102] = 0.7, 0, 0, 0.85
    assert report.dips(scores) == 2


def test_the_rule_finds_edges_bridges_closures_and_skips_a_click():
    click = np.r_[0.3, np.zeros(99)].astype(np.float32)
    audio, _ = scene(1, tone(300, 0.3), 0.1, tone(300, 0.3), 0.5, tone(300, 0.2), 1, click, 1)
    np.testing.assert_allclose(runs(activity(audio)), [[100, 170], [220, 240]], atol=1)


def test_mixtures_have_their_snr_and_keep_their_labels():
    rng = np.random.default_rng(0)
    [clean] = with_pauses([np.pad(tone(300, 4), RATE // 2)], rng)
    [noisy] = mixed([clean], [tone(2000, 1)], 10, rng)
    blocks = clean.samples.reshape(-1, 160).var(axis=1)
    assert np.sum(noisy.speech != (blocks > 0)) <= 2
    assert 10 * np.log10(0.005 / (noisy.samples - clean.samples).var()) == pytest.approx(10, abs=0.3)


@pytest.mark.parametrize(
    ("name", "module"), [("Silero", "onnxruntime"), ("earshot", "earshot"), ("WebRTC", "webrtcvad")]
)
def test_each_peer_is_fed_so_that_it_works(data, name, module):
    needs.module(module)
    audio, spans = three_words(data)
    truth = flags(*np.round(100 * np.array(spans)).astype(int), frames=len(audio) // 160)
    detect = peers.installed()[name] or needs.missing(f"needs {name}")
    assert report.auc([Spoken(audio, truth)], [detect(audio)]) > 0.9


def test_on_meetings_the_network_is_far_ahead_of_sohns_detector(data):
    meetings = read_meetings(data / "meetings")
    network, sohn = (
        report.auc(meetings, [detect(meeting.samples) for meeting in meetings])
        for detect in map(detectors.streamed, ["vad", "vad-sohn"])
    )
    assert network > max(sohn + 0.05, 0.94)


@pytest.fixture
def meetings(data, tmp_path):
    (tmp_path / "meetings").mkdir()
    (tmp_path / "meetings/dev00.flac").symlink_to(data / "meetings/dev00.flac")
    return tmp_path / "meetings"


def test_turns_are_read_as_windows_saves_them(meetings):
    (meetings / "speech.rttm").write_bytes(b"\xef\xbb\xbfSPEAKER dev00 1 1.5 2 <NA>\r\n\r\nSPEAKER dev00 1 3 1\r\n")
    assert runs(read_meetings(meetings)[0].speech).tolist() == [[150, 400]]


@pytest.mark.parametrize(
    ("text", "message"), [("SPEAKER dev00 1 soon", "line 1"), ("SPEAKER other 1 0 1", "'other'"), ("", "no SPEAKER")]
)
def test_bad_turns_are_refused(meetings, text, message):
    (meetings / "speech.rttm").write_text(text)
    with pytest.raises(EvaluationError, match=message):
        read_meetings(meetings)


def test_the_command_prints_its_tables(data, meetings):
    turns = (data / "meetings/speech.rttm").read_text().splitlines()
    (meetings / "speech.rttm").write_text("\n".join(line for line in turns if "dev00" in line))
    for name in ("read-speech/test/1688-142285-0000.flac", "noise/test/city.ogg"):
        (meetings.parent / name).parent.mkdir(parents=True)
        (meetings.parent / name).symlink_to(data / name)
    result = CliRunner().invoke(app, ["evaluate", "vad", str(meetings.parent), "--no-peers"], catch_exceptions=False)
    rows = [line.replace("|", " ").split() for line in result.stdout.splitlines() if line.startswith("| vad")]
    assert [row[0] for row in rows] == ["vad", "vad-sohn"] * 5
    assert all(0.85 < float(auc) <= 1 for auc in rows[0][1:6])
    assert len(rows[0]) == 8 and all(0.6 < float(auc) < float(rows[0][2]) for auc in rows[0][6:])  # the hard conditions


def test_the_other_folders_add_columns_even_at_8_khz(data, meetings):
    (meetings / "speech.rttm").write_text("SPEAKER dev00 1 1.5 9")
    patterns = "read-speech/test/1688*", "read-speech/test/2033*", "noise/test/city*", "rooms/*kitchen*"
    for pattern in (*patterns, "music/test/*/*", "sounds/test/*/*", "voices/test/*/*age06*", "voices/test/*/*-cy*"):
        link = meetings.parent / (path := min(data.glob(pattern))).relative_to(data)
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(path)
    arguments = ["evaluate", "vad", str(meetings.parent), "--no-peers", "--narrow", "-p", "vad"]
    printed = CliRunner().invoke(app, arguments, catch_exceptions=False).stdout
    assert all(column in printed for column in ("Music", "Sounds", "Children", "Other languages", "Distant", "Rooms"))
