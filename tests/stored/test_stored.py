"""What users stored with a release opens in every later one.

Each archive here holds a config and a snapshot of every preset, as one release wrote them. They
are never rewritten: `python -m tests.stored.test_stored` adds the archive of a new release.
"""

import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from streamfront import PRESETS, Pipeline, __version__, load_config
from streamfront.presets.outputs import SUPPLIERS
from tests.signals import syllables

HERE = Path(__file__).parent
AUDIO = np.round(syllables(0.6, 11_025) * 32767).astype("<i2").tobytes()
CUT = 8001
STORED = [
    pytest.param(zipfile.Path(path), name.removesuffix(".json"), id=f"{path.stem}-{name}")
    for path in sorted(HERE.glob("*.zip"))
    for name in zipfile.ZipFile(path).namelist()
    if name.endswith(".json")
]


def started(config):
    outputs = [*config.outputs, *SUPPLIERS] if config == PRESETS["mfcc"] else None
    pipe = Pipeline(config, sample_rate=11_025, analysis_rate=8000, outputs=outputs)
    pipe.push(AUDIO[:CUT])
    return pipe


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


if __name__ == "__main__":
    with zipfile.ZipFile(HERE / f"{__version__}.zip", "x", zipfile.ZIP_LZMA) as new:
        for name, config in PRESETS.items():
            new.writestr(f"{name}.json", config.model_dump_json())
            new.writestr(f"{name}.snapshot", started(config).snapshot())
