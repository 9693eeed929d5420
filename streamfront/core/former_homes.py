"""Modules that have moved since a release. Programs and pickles that name the old path get the new module."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

FORMER_HOMES = {
    # Named by the docs of 0.1.0 or 0.2.0.
    "streamfront.audio.files": "streamfront.audio.decoding.files",
    "streamfront.audio.folders": "streamfront.audio.decoding.folders",
    "streamfront.audio.microphone": "streamfront.audio.devices.microphone",
    "streamfront.writers": "streamfront.audio.writers",
    # Named by a pickled segmenter, utterance or config.
    **{f"streamfront.{name}": f"streamfront.core.{name}" for name in ("config", "frames", "grid", "stage")},
    **{
        f"streamfront.{name}": f"streamfront.stages.{name}"
        for name in ("analysis", "echo", "enhance", "features", "networks", "noise", "reliability", "voice")
    },
    "streamfront.echo.delay": "streamfront.stages.echo.delay_estimator",
    "streamfront.echo.filter": "streamfront.stages.echo.adaptive_filter",
    "streamfront.networks.analysis": "streamfront.stages.networks.filterbank",
    "streamfront.voice.network": "streamfront.stages.voice.speech_network",
}
"""Each old path, and today's. A package's entry holds for the modules in it."""


def _home(name: str) -> str | None:
    package, _, module = name.rpartition(".")
    return FORMER_HOMES.get(name) or (f"{FORMER_HOMES[package]}.{module}" if package in FORMER_HOMES else None)


class _Redirect:
    """An import hook, which is both finder and loader."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if _home(name) else None  # type: ignore[arg-type]

    def create_module(self, _: ModuleSpec) -> None:
        """The placeholder that Python makes will do."""

    def exec_module(self, placeholder: ModuleType) -> None:
        sys.modules[placeholder.__name__] = importlib.import_module(str(_home(placeholder.__name__)))


def install() -> None:
    """Put the hook first. Python's own finder would load a moved package's modules a second time."""
    sys.meta_path.insert(0, _Redirect())
