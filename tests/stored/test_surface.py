"""A program that follows the last release's user docs keeps working, but for the breaks that the changelog lists."""

import json
import zipfile

import pytest

from tests.stored import record
from tests.support import needs

SURFACE = json.loads(zipfile.Path(record.HERE / "0.3.0.record", "surface.json").read_text())
FRAMEWORKS = {"streamfront.integrations.livekit": "livekit.agents", "streamfront.integrations.pipecat": "pipecat"}

BREAKS = [
    # The start of a name or command, a parameter or flag (`None` for any), its default then, and its default now
    ("", None, "snr-plp", "robust-2"),
    ("streamfront plot", None, ["snr-plp"], ["robust-2"]),
    ("StreamfrontAudioFilter", "config", "clean", "clean-asr"),
    ("StreamfrontFrameProcessor", "config", "clean", "clean-asr"),
    ("Cleaner", "analysis_rate", None, 16_000),  # no break: `**audio` hides its default, which is still the input's
    ("streamfront statistics", None, "...", None),  # no break: it is still statistics.json
    ("ServerSettings", "max_stages", 32, 96),  # no break: a wider limit
    ("", "max_echo_delay_ms", 1000, 3000),
    ("streamfront", "--max-echo-delay-ms", 1000, 3000),
]


def allowed(name, parameter, default):
    """The defaults that a parameter may have today."""
    changes = (
        row[3] for row in BREAKS if name.startswith(row[0]) and row[1] in (None, parameter) and row[2] == default
    )
    return [default, *changes]


@pytest.mark.parametrize("module", SURFACE["names"])
def test_documented_names_keep_their_parameters_and_defaults(module):
    if module in FRAMEWORKS:
        needs.module(FRAMEWORKS[module])
    now, broken = record.names_in(module), []
    assert SURFACE["names"][module].keys() <= now.keys()
    for name, parameters in SURFACE["names"][module].items():
        for parameter, place, default in parameters:
            kept = [one[2] for one in now[name] if one[0] == parameter and place in (None, one[1])]
            if not kept or (default != "..." and kept[0] not in allowed(name, parameter, default)):
                broken.append((name, parameter, default, kept))
    assert not broken


def test_commands_keep_their_flags_and_defaults():
    now = record.commands()
    assert not [
        (command, flag, default, today)
        for command, flags in SURFACE["commands"].items()
        for flag, default in flags.items()
        if (today := now[command].get(flag, "gone")) not in allowed(command, flag, default)
    ]


def test_the_service_keeps_its_routes():
    assert {*SURFACE["routes"]} <= {*record.routes()}
