"""Write down what a release does, for later ones to be held to. It uses nothing that the first release lacks.

    PYTHONPATH=RELEASE:RELEASE/clients:RELEASE/server python tests/stored/record.py SPEECH_FOLDER

adds `VERSION.record` here, a ZIP archive that is never rewritten. The small models in it are trained on that speech.
"""

import hashlib
import importlib
import inspect
import io
import json
import sys
import tempfile
import zipfile
from importlib.resources import files
from pathlib import Path

import numpy as np
import typer
from pydantic import BaseModel

import streamfront
from streamfront import PRESETS, Frames, Pipeline, extract, models
from streamfront.audio.files import read_mono
from streamfront_clients.cli import app
from streamfront_server import create_app

HERE = Path(__file__).parent
RATES = 16_000, 8000
ADDED = ["bands", "noise", "snr_db", "keep", "reliability", "stream_weights"]
TRAINED = {"vts": "vts", "particle": "particle", "reliability": "multistream"}
"""For each kind of model that is quick to train, a preset that reads it."""
DOCUMENTED = {
    "streamfront": None,
    "streamfront.stages": None,
    "streamfront_clients": None,
    "streamfront_server": None,
    "streamfront.protocol": None,
    "streamfront.audio.files": ["AudioFile", "read_mono"],
    "streamfront.audio.folders": ["audio_files"],
    "streamfront.audio.microphone": ["input_devices"],
    "streamfront.extraction": ["frames_of"],
    "streamfront.integrations.livekit": ["StreamfrontVAD"],
    "streamfront.integrations.pipecat": ["StreamfrontVADAnalyzer"],
    "streamfront.presets.comb": None,
    "streamfront.presets.compatible": ["with_enhancer"],
    "streamfront.presets.enhanced": ["particle", "vts"],
    "streamfront.presets.garner": ["front_end"],
    "streamfront.writers": ["open_writer"],
}
"""The modules that the docs name, with their documented names. `None` is all that are public."""


def with_model(config, path):
    return config.but(
        stages=[stage.but(model=str(path)) if hasattr(stage, "model") else stage for stage in config.stages]
    )


def outputs(config, audio, rate, names=None):
    """Every fifth frame, which is enough of each signal."""
    frames = extract(audio, config, sample_rate=16_000, analysis_rate=rate, outputs=names)
    return {"times": frames.times, **{name: frames[name][::5] for name in frames}}


def continued(snapshot, audio):
    pipe = Pipeline.restore(snapshot)
    frames = Frames.concatenate([pipe.push(b"\0" + audio[:6000].tobytes()), pipe.flush()])
    return {"times": frames.times, **{name: frames[name][::5] for name in frames}}


def parameters(thing):
    """Each parameter as its name, its place or `None` if it has none, and its default."""
    if inspect.isclass(thing) and issubclass(thing, BaseModel):
        return [[name, None, _plain(field.default)] for name, field in thing.model_fields.items()]
    try:
        listed = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [one.name, None if one.kind == one.KEYWORD_ONLY else place, _plain(one.default)]
        for place, one in enumerate(listed)
        if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)
    ]


def _plain(value):
    if isinstance(value, list | tuple):
        return [*map(_plain, value)]
    return value if isinstance(value, str | int | float | None) else "..."


def _is_ours(thing):
    return getattr(thing, "__module__", "").startswith("streamfront")


def names_in(module_name):
    """The parameters of each documented name in a module, and of the public members of its classes."""
    module, found = importlib.import_module(module_name), {}
    home = module_name if module_name != "streamfront.stages" else "streamfront"
    public = [n for n, v in inspect.getmembers(module) if n[0] != "_" and getattr(v, "__module__", "").startswith(home)]
    for name in DOCUMENTED[module_name] or getattr(module, "__all__", public):
        found[name] = parameters(thing := getattr(module, name))
        for owner in filter(_is_ours, thing.__mro__) if inspect.isclass(thing) and name != "kernel" else ():
            for member in vars(owner):
                if member[0] != "_" and not member.startswith("model_"):
                    found[f"{name}.{member}"] = parameters(getattr(thing, member))
    return found


def commands(command=None, path="streamfront"):
    """Each command's flags, with their defaults."""
    command = command or typer.main.get_command(app)
    flags = {flag: _plain(one.default) for one in command.params for flag in one.opts + one.secondary_opts}
    found = {path: {flag: default for flag, default in flags.items() if flag[0] == "-"}}
    for name in command.list_commands(None) if hasattr(command, "list_commands") else ():
        found |= commands(command.get_command(None, name), f"{path} {name}")
    return found


def routes():
    return sorted(f"{verb} {route.path}" for route in create_app().routes for verb in getattr(route, "methods", ["WS"]))


def digests():
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in sorted(models.SHIPPED.glob("*.npz"))}


def main(speech):
    spoken = read_mono(files("streamfront_clients") / "web/sample.wav", 16_000)[:32_000]
    audio = np.round((0.5 * spoken + 0.004 * np.random.default_rng(0).standard_normal(32_000)) * 32767).astype("<i2")
    stored = zipfile.ZipFile(HERE / f"{streamfront.__version__}.zip")
    with (
        zipfile.ZipFile(HERE / f"{streamfront.__version__}.record", "x", zipfile.ZIP_LZMA) as record,
        tempfile.TemporaryDirectory() as folder,
    ):

        def add(name, arrays):
            np.savez(buffer := io.BytesIO(), **arrays)
            record.writestr(f"{name}.npz", buffer.getvalue())

        add("input", {"audio": audio})
        for name, config in PRESETS.items():
            add(f"continued/{name}", continued(stored.read(f"{name}.snapshot"), audio))
            for rate in RATES:
                add(f"presets/{name}@{rate}", outputs(config, audio, rate))
        add("added", outputs("mfcc", audio, 16_000, ADDED))
        for kind, preset in TRAINED.items():
            model, small = Path(folder, f"{kind}.npz"), ["--components", "4"] * (kind != "reliability")
            app(
                ["train", kind, *map(str, sorted(speech.iterdir())[:6]), "-o", str(model), *small],
                standalone_mode=False,
            )
            record.write(model, f"models/{kind}.model")
            add(f"models/{kind}", outputs(with_model(PRESETS[preset], model), audio, 16_000))
        surface = {"names": {module: names_in(module) for module in DOCUMENTED}, "commands": commands()}
        record.writestr("surface.json", json.dumps({**surface, "routes": routes(), "shipped": digests()}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
