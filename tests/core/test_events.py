"""A stage of one's own declares events, and they come out wherever the endpointer's do."""

import sys
from typing import Literal

import numpy as np
import pytest

from streamfront import PRESETS, ConfigError, Event, Frames, Pipeline, Segmenter, extract, protocol
from streamfront.audio import open_writer
from streamfront.stages import Design, Reads, Row, Signal, Stage, Writes
from streamfront_clients import Client
from tests.support.serving import Server
from tests.support.signals import assert_identical, pushed, syllables


class Metronome(Stage):
    type: Literal["test_metronome"] = "test_metronome"
    source: Reads = "samples"
    target: Writes = "beats"
    names: tuple[str, str] = ("tick", "tock")

    def design(self, grid, samples):
        return Design(beat, outputs=[Signal.of_events(*self.names)])


def beat(samples: Row, beats: Row, frame: int):
    """A tick in every 50th frame, and a tock 20 frames later that is reported 3 frames after that."""
    beats[:] = frame % 50 == 0, 4 * (frame % 50 == 23)


def config(*outputs, **settings):
    return PRESETS["vad-sohn"].but(stages=[*PRESETS["vad-sohn"].stages, Metronome(**settings)], outputs=outputs)


AUDIO, BOTH = syllables(1.2), config("beats", "speech")


def test_they_come_as_events_with_the_time_at_which_they_happened():
    frames = extract(AUDIO, BOTH, sample_rate=16_000)
    assert list(frames) == ["speech"] and frames.layout.event_types == ("tick", "tock", "speech_start", "speech_end")
    beats = [
        Event(name, frames.times[at]) for name, at in zip(["tick", "tock"] * 3, [0, 20, 50, 70, 100], strict=False)
    ]
    assert [event for event in frames.events if event.type[0] == "t"] == beats
    assert (
        [event for event in frames.events if event not in beats]
        == extract(AUDIO, "vad-sohn", sample_rate=16_000).events
        != []
    )


def test_their_order_depends_on_neither_chunking_nor_a_move():
    first = pushed(pipe := Pipeline(BOTH), AUDIO[:9000], [1, 333], flush=False)
    rest = pushed(Pipeline.restore(pipe.snapshot()), AUDIO[9000:], [160])
    assert_identical(Frames.concatenate([first, rest]), extract(AUDIO, BOTH, sample_rate=16_000))


def test_they_are_written_to_a_feature_file(tmp_path):
    with open_writer(tmp_path / "out.npz") as writer:
        writer.write(frames := extract(AUDIO, BOTH, sample_rate=16_000))
    np.testing.assert_array_equal(np.load(tmp_path / "out.npz")["tock"], frames.times[[20, 70]])


def test_they_do_not_end_an_utterance():
    with_beats, without = (Segmenter(one).push(np.r_[AUDIO, 0 * AUDIO]) for one in (BOTH, "vad-sohn"))
    assert [*map(repr, with_beats)] == [*map(repr, without)] != []


def test_the_protocol_lists_them_and_keeps_them_apart_from_its_other_messages():
    limits = {"input_bytes": 0, "max_message_bytes": 1, "idle_s": 1}
    ready = protocol.parse(protocol.Ready.of(Pipeline(BOTH), **limits).text(), protocol.FROM_SERVER)
    assert ready.layout().event_types == ("tick", "tock", "speech_start", "speech_end")
    with pytest.raises(ConfigError, match="'done', which is that of another message"):
        protocol.Ready.of(Pipeline(config("beats", "speech", names=("tick", "done"))), **limits)


def test_a_client_gets_them_from_a_server_that_knows_the_stage():
    serve = "import tests.core.test_events, streamfront_clients.cli as cli; cli.main()"
    with Server(command=(sys.executable, "-c", serve, "serve")) as server, Client(server.url, BOTH) as client:
        assert_identical(Frames.concatenate(client.stream([AUDIO])), extract(AUDIO, BOTH, sample_rate=16_000))


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        (config("beats"), "only events"),
        (config("beats", "speech", names=("tick", "speech_end")), "'speech_end' is also that of another event"),
        (config("beats", "speech", names=("tick", "speech")), "'speech' is also .* the name of an output"),
    ],
)
def test_outputs_that_could_not_be_told_apart_are_refused(wrong, cause):
    with pytest.raises(ConfigError, match=cause):
        Pipeline(wrong)
