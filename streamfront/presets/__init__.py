"""Ready-made configs, and the one place that turns a name, mapping or file into a config."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from streamfront.core import lazy
from streamfront.core.config import Config, read_document
from streamfront.errors import ConfigError, unknown

ConfigLike = str | os.PathLike[str] | Mapping[str, Any] | Config

DEFAULT_PRESET = "robust-2"

_FAMILIES = {
    "garner": "snr-plp snr-mfcc mfcc gammatone apgf cochleagram",
    "robust": "robust robust-2",
    "cochlear": "cochlear",
    "enhanced": "particle particle-2 vts vts-am",
    "comb": "cfd cfd-lsf",
    "multistream": "multistream",
    "compatible": "fbank fbank-enhanced whisper whisper-128 whisper-enhanced",
    "voice": "vad vad-1 vad-2 vad-3",
    "sohn": "vad-sohn",
    "cleaning": "clean clean-asr",
}
PRESETS: Mapping[str, Config] = lazy.Catalogue(__name__, "PRESETS", _FAMILIES)
"""Each preset's `Config`, by name. It is a read-only mapping."""

__getattr__, __dir__, _ = lazy.exports(__name__)


def preset(name: str) -> Config:
    """The preset of this name, in any letter case. Never opens a file."""
    key = str(name).strip().lower().replace("_", "-")
    if key not in PRESETS:
        raise ConfigError(unknown("preset", name, PRESETS))
    return PRESETS[key]


def is_preset_name(source: object) -> bool:
    """Whether this stands for a preset, known or not. A file's name has a suffix or a folder."""
    return isinstance(source, str) and not ("." in source or os.sep in source)


def load_config(source: ConfigLike) -> Config:
    """A config from a preset's name, a mapping of settings, or a TOML or JSON file.

    Settings may start from a preset, as in `{"preset": "mfcc", "hop_ms": 20}`. There, `stages` replaces the
    preset's list, and `more_stages` adds to its end. Model files that a config file names are found relative to it.
    """
    if isinstance(source, Config):
        return source
    if isinstance(source, Mapping):
        settings = {str(key): value for key, value in source.items()}
        more = Config(stages=settings.pop("more_stages", ())).stages
        config = preset(settings.pop("preset")).but(**settings) if "preset" in settings else Config(**settings)
        return config.but(stages=[*config.stages, *more]) if more else config
    if not isinstance(source, str | os.PathLike):
        raise ConfigError(f"a config is a preset's name, a Config, a mapping or a file, not {type(source).__name__}")
    if is_preset_name(source):
        return preset(str(source))
    try:
        config = load_config(read_document(source))
    except ConfigError as error:
        raise ConfigError(f"{os.fspath(source)}: {error}") from None
    return config.but(stages=[stage.with_files_in(Path(source).absolute().parent) for stage in config.stages])
