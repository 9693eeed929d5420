from typing import Literal

import numpy as np
import pytest

import streamfront
from streamfront import Config, ConfigError
from streamfront.core.stage import Design, Reads, Signal, Stage, Writes
from streamfront.native.kernel import Row
from streamfront.stages.voice.endpointer import Endpointer


def _first_sample(samples: Row, speech: Row) -> None:
    speech[0] = samples[0]


class Dictated(Stage):
    """The probability is whatever the audio says."""

    type: Literal["dictated"] = "dictated"
    source: Reads = "samples"
    target: Writes = "speech"

    def design(self, grid, samples):
        return Design(_first_sample, outputs=[Signal(kind="probability")])


def changes(*runs, **settings):
    """The frames at which speech starts and ends, given runs of (probability, frames)."""
    endpointer = Endpointer(**{"start_above": 0.6, "end_below": 0.4, "start_ms": 50, "end_ms": 100, **settings})
    config = Config(window_ms=10, stages=[Dictated(), endpointer], outputs=["speech"])
    events = streamfront.extract(
        np.concatenate([np.full(160 * count, float(p)) for p, count in runs]), config, sample_rate=16_000
    ).events
    assert [event.type for event in events] == ["speech_start", "speech_end"] * (len(events) // 2)
    return [round(event.time * 100 - 0.5) for event in events]


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        ([(0, 10), (1, 5), (0, 20)], [10, 15]),
        ([(0, 10), (1, 4), (0, 20)], []),
        ([(1, 10), (0, 9), (1, 10), (0, 20)], [0, 29]),
        ([(1, 10), (0, 10), (1, 10), (0, 20)], [0, 10, 20, 30]),
        ([(0.5, 30)], []),
        ([(1, 10), (0.5, 30), (0, 20)], [0, 40]),
        ([(0, 10), (1, 1), (0.5, 10), (0, 20)], [10, 21]),
        ([(1, 10), (0, 4)], [0, 10]),
        ([(1, 10)], [0, 9]),
    ],
)
def test_hysteresis_in_level_and_time(runs, expected):
    assert changes(*runs) == expected


def test_crossed_thresholds_are_refused():
    with pytest.raises(ConfigError, match="end_below"):
        changes((0, 1), end_below=0.7)
