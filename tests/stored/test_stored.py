"""What users stored with a release opens in every later one.

Each archive here holds a config and a snapshot of every preset, as `record.py` wrote them on one release.
"""

import json
import zipfile

import numpy as np
import pytest

from streamfront import Pipeline, load_config
from tests.stored.record import CUT, HERE, syllables

AUDIO = syllables()
STORED = [
    pytest.param(zipfile.Path(path), name.removesuffix(".json"), id=f"{path.stem}-{name}")
    for path in sorted(HERE.glob("*.zip"))
    for name in zipfile.ZipFile(path).namelist()
    if name.endswith(".json")
]


@pytest.mark.parametrize(("archive", "preset"), STORED)
def test_a_stored_snapshot_continues_as_its_stored_config_runs(archive, preset):
    restored = Pipeline.restore((archive / f"{preset}.snapshot").read_bytes())
    config = load_config(json.loads((archive / f"{preset}.json").read_text()))
    assert restored.config.stages[: len(config.stages)] == config.stages  # the rest supply outputs that were added
    config = config.but(stages=restored.config.stages)
    fresh = Pipeline(config, sample_rate=11_025, analysis_rate=8000, outputs=list(restored.signals))
    fresh.push(AUDIO[:CUT])
    actual, expected = restored.push(AUDIO[CUT:]), fresh.push(AUDIO[CUT:])
    assert (actual.start, len(actual)) == (expected.start, len(expected))
    for name in expected:  # another processor rounds differently, which a particle filter magnifies
        tolerance = 0.5 if preset == "particle" else 0.01
        assert np.linalg.norm(actual[name] - expected[name]) <= tolerance * np.linalg.norm(expected[name]), name
