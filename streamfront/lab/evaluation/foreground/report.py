"""How many of the person's turns are kept, and how many of the other's are let through."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from streamfront import stages
from streamfront.audio.resample import resample
from streamfront.core.config import Config
from streamfront.core.frames import Frames
from streamfront.lab.corpus.activity import HOP, RATE
from streamfront.lab.corpus.pieces import Progress, quietly, tracked
from streamfront.lab.evaluation.foreground.peers import Similarities
from streamfront.lab.evaluation.foreground.test_sets import CONDITIONS, SCENES, Condition, Dialogue, Simulator, Turn
from streamfront.lab.evaluation.tables import Table
from streamfront.pipeline import Pipeline
from streamfront.presets import PRESETS

FIRST_EDITION = PRESETS["vad"].but(stages=[*PRESETS["vad"].stages, stages.Foreground()])

_FRAME_S = HOP / RATE
_PRE_ROLL_FRAMES, _WAKE_DELAY_FRAMES = 30, 15
_PEER_KEEPS = 93


class Outcome(NamedTuple):
    """What the endpointer's events made of one turn."""

    heard: bool
    """Whether more than half of it lies between a start and an end."""
    touched: bool
    """Whether a start lies in it."""
    cut: bool
    """Whether it was heard, but without its beginning, even with a segmenter's usual pre-roll."""


def outcomes(config: Config, dialogue: Dialogue, condition: Condition) -> list[Outcome]:
    """Run `foreground` over a dialogue as one stream. It is told no turn's times, but for a first turn of one word."""
    rate, echo = condition.rate, dialogue.reference is not None
    channels = [dialogue.samples] if dialogue.reference is None else [dialogue.samples, dialogue.reference]
    audio = np.stack([resample(channel, RATE, rate) for channel in channels], axis=1)
    pipe = Pipeline(
        config,
        sample_rate=rate,
        analysis_rate=rate,
        outputs=["foreground"],
        channels=len(channels),
        reference_channel=1 if echo else None,
    )
    woken = (dialogue.first.end + _WAKE_DELAY_FRAMES) * HOP * rate // RATE
    before = pipe.push(audio[:woken])
    if condition.word and any(isinstance(stage, stages.TalkerTracker) for stage in pipe.config.stages):
        pipe.talker.follow(dialogue.first.start * _FRAME_S, dialogue.first.end * _FRAME_S)
    events = Frames.concatenate([before, pipe.push(audio[woken:]), pipe.flush()]).events
    spans = np.reshape([round(event.time / _FRAME_S) for event in events], (-1, 2))
    return [_outcome(turn, *spans.T) for turn in dialogue.turns]


def _outcome(turn: Turn, starts: Any, ends: Any) -> Outcome:
    inside = np.maximum(np.minimum(ends, turn.end) - np.maximum(starts, turn.start), 0)
    heard = bool(2 * inside.sum() > turn.end - turn.start)
    touched = bool(np.any((turn.start - _PRE_ROLL_FRAMES / 3 <= starts) & (starts < turn.end)))
    return Outcome(heard, touched, heard and bool(starts[inside > 0][0] - _PRE_ROLL_FRAMES > turn.start))


def compare(
    simulator: Simulator,
    configs: Mapping[str, Config],
    peer: Similarities | None,
    condition: str,
    count: int,
    seed: int = 0,
    progress: Progress = quietly,
) -> Table:
    """A column for each scene, of `count` dialogues. The last two rows look closer at the first config."""
    cells, chosen = defaultdict(list), CONDITIONS[condition]
    for number, scene in enumerate(tracked(progress, condition, [*SCENES.values()])):
        dialogues = [*simulator.dialogues(scene, chosen, count, np.random.default_rng([seed, number]))]
        person = np.array([turn.person for dialogue in dialogues for turn in dialogue.turns])
        found = {
            name: Outcome(*np.vstack([outcomes(config, dialogue, chosen) for dialogue in dialogues]).T)
            for name, config in configs.items()
        }
        heard: dict[str, Any] = {name: outcome.heard for name, outcome in found.items()}
        if peer:
            scores = np.concatenate([peer(dialogue, chosen.rate) for dialogue in dialogues])
            heard["Resemblyzer, given the turns"] = scores >= np.percentile(scores[person], 100 - _PEER_KEEPS)
        for name, flags in heard.items():
            cells[name].append(f"{_percent(flags, person)}, {_percent(flags, ~person)}")
        name, first = next(iter(found.items()))
        cells[f"{name}: the person's start is cut"].append(_percent(first.cut, person))
        cells[f"{name}: a start in the other's turn"].append(_percent(first.touched, ~person))
    title = f"Turns of the person kept, and of the other let through (%): {condition}"
    return Table(title, ["System", *SCENES], [[name, *row] for name, row in cells.items()])


def _percent(flags: Any, among: Any) -> str:
    return f"{100 * np.mean(flags[among]):.0f}"
