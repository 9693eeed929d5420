"""Write down what a release does, for later ones to be held to.

    PYTHONPATH=RELEASE:RELEASE/clients:RELEASE/server python -P tests/stored/record.py VERSION SPEECH_FOLDER

adds three ZIP archives here, which are never rewritten. `VERSION.zip` holds a config and a snapshot of every preset,
`VERSION.turns` listeners and segmenters in mid-turn, and `VERSION.record` the rest. The small models in it are trained
on that speech.
"""

import hashlib
import importlib
import inspect
import io
import json
import pickle
import re
import runpy
import subprocess
import sys
import tempfile
import zipfile
from importlib.resources import files
from pathlib import Path
from unittest import mock

import numpy as np
import soundfile
import typer
from fastapi.testclient import TestClient
from pydantic import BaseModel

import streamfront
from streamfront import PRESETS, Cleaner, Frames, Listener, Pipeline, Segmenter, Utterance, extract, models
from streamfront.audio import read_mono
from streamfront.core.audio_format import AudioFormat
from streamfront.presets.outputs import SUPPLIERS
from streamfront_clients.cli import app
from streamfront_server import ServerSettings, create_app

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
    "streamfront_clients.cli": ["main"],
    "streamfront_server.ray_serve": ["build"],
    "streamfront.audio": None,
    "streamfront.extraction": ["cleaned_blocks", "frames_of"],
    "streamfront.integrations.livekit": ["StreamfrontFrameProcessor", "StreamfrontVAD"],
    "streamfront.integrations.pipecat": ["StreamfrontAudioFilter", "StreamfrontVADAnalyzer"],
    "streamfront.presets.comb": None,
    "streamfront.presets.compatible": ["with_enhancer"],
    "streamfront.presets.enhanced": ["particle", "vts"],
    "streamfront.presets.garner": ["front_end"],
}
"""The modules that the docs name, with their documented names. `None` is all that are public."""

CUT = 8001
"""How many bytes of `syllables()` a preset's stored snapshot has taken."""
PAUSE = 20_000
"""How many samples of `call()` the stored streams have taken. The person is then in mid-utterance."""
STEREO = {"channels": 2, "reference_channel": 1}
SNAPSHOTTED = {
    "pipeline": lambda: Pipeline("mfcc", analysis_rate=8000, outputs=["features", "speech", "foreground"], **STEREO),
    "cleaner": lambda: Cleaner("clean-asr"),
    "cleaner-played": lambda: Cleaner(echo=True),
}
PICKLED = {
    "segmenter": lambda: Segmenter("mfcc"),
    "segmenter-cleaning": lambda: Segmenter("vad", clean="clean-asr", analysis_rate=8000, **STEREO),
}

IN_MID_TURN = {
    "listener": lambda: Listener("mfcc"),
    "listener-reference": lambda: Listener(**STEREO),
    "listener-wake": lambda: Listener(wake="alexa", sample_rate=22_050, pause_ms=500),
    "listener-wake-reference": lambda: Listener(wake="alexa", **STEREO),
    "segmenter-22050": lambda: Segmenter("mfcc", sample_rate=22_050, endpoint_on="foreground", pause_ms=600),
    "segmenter-cleaning": lambda: Segmenter("vad", clean="clean-asr", pause_ms=600),
    "segmenter-reference": lambda: Segmenter("mfcc", pause_ms=600, **STEREO),
}
"""Streams that are stored part of the way through `request()`."""


def syllables():
    made = runpy.run_path(str(HERE.parent / "support/signals.py"))["syllables"](0.6, 11_025)
    return np.round(made * 32767).astype("<i2").tobytes()


def started(config):
    outputs = [*config.outputs, *SUPPLIERS] if config == PRESETS["mfcc"] else None
    pipe = Pipeline(config, sample_rate=11_025, analysis_rate=8000, outputs=outputs)
    pipe.push(syllables()[:CUT])
    return pipe


def call(audio):
    """A person over the echo of a reply, beside that reply."""
    reply = audio[::-1]
    return np.column_stack([audio // 2 + np.pad(reply, (800, 0))[: len(audio)] // 4, reply])


def paused(stream, audio):
    """The stream, part of the way through the call. A cleaner that is told what was played has the rest waiting."""
    if isinstance(stream, Cleaner) and stream.format.channels == 1 and stream.latency_ms > Cleaner().latency_ms:
        stream.played(np.repeat(call(audio)[:, 1], 3)[::2], sample_rate=24_000)
    stream.push(call(audio)[:PAUSE, : stream.format.channels])
    return stream


def finished(stream, audio):
    """What a paused stream gives for the rest of the call, thinned."""
    parts = [stream.push(call(audio)[PAUSE:, : stream.format.channels]), stream.flush()]
    if isinstance(stream, Pipeline):
        frames = Frames.concatenate(parts)
        return {"times": frames.times, **{name: frames[name][::5] for name in frames}}
    if isinstance(stream, Cleaner):
        return {"times": np.array([*map(len, parts)]), "audio": np.concatenate(parts)[::5]}
    [utterance] = (item for item in parts[0] + parts[1] if isinstance(item, Utterance))
    times = np.array([utterance.start, utterance.end, utterance.audio_start, len(utterance.audio)])
    return {"times": times, "audio": utterance.audio[::5], **dict(utterance.frames)}


def room():
    """Half a second of quiet, "Alexa", a request and a pause, at 16 kHz."""
    word, asked = (read_mono(HERE.parent / f"wake/{name}.flac", 16_000) for name in ("alexa", "request"))
    said = np.r_[np.zeros(8000), word, np.zeros(1600), asked, np.zeros(19_000)]
    return np.round(32767 * (0.3 * said + 0.001 * np.random.default_rng(0).standard_normal(len(said)))).astype("<i2")


def request(said, played, form):
    """`room()` as bytes in a stream's format, in two parts. They meet within the request, and within a sample."""
    played = np.resize(played, len(said))
    both = np.column_stack([said + np.pad(played, (800, 0))[: len(said)] // 8, played])
    times = np.arange(len(said) * form.sample_rate // 16_000) * 16_000 / form.sample_rate
    channels = [np.interp(times, np.arange(len(said)), one) for one in (both.T if form.channels == 2 else [said])]
    data = np.column_stack(channels).round().astype("<i2").tobytes()
    cut = len(data) // 2 | 1
    return data[:cut], data[cut:]


def heard(stream, rest):
    """The events and the utterance that a listener or a segmenter gives for the rest of a request."""
    items = stream.push(rest) + stream.flush()
    events = [item for item in items if not isinstance(item, Utterance)]
    last = [item for item in items if isinstance(item, Utterance)] or [e.utterance for e in events if e.utterance]
    return {
        "types": np.array([event.type for event in events]),
        "times": np.array([*(event.time for event in events), last[-1].start, last[-1].end, last[-1].audio_start]),
        "audio": last[-1].audio[::5],
        **{name: values[::5] for name, values in dict(last[-1].frames).items()},
    }


def followed(config, voice, audio, said):
    """Whether it is a saved voice that speaks, as `audio` is followed by `said`."""
    pipe = Pipeline(config, outputs=["foreground"])
    pipe.talker.load(voice)
    frames = pipe.push(np.r_[audio, said])
    return {"times": frames.times, "foreground": frames["foreground"]}


def normalised(statistics, audio):
    frames = Pipeline("mfcc", statistics=statistics).push(audio)
    return {"times": frames.times, "features": frames["features"][::5]}


def lay_out_data(folder, speech):
    """A manifest of one source, and the data folder that it gives. The energy rule stands in for the teacher."""
    from streamfront.lab.corpus.activity import activity
    from streamfront.lab.corpus.public import labels, layout, manifest

    (clone := folder / "owner/name").joinpath("speech/7").mkdir(parents=True)
    soundfile.write(clone / "speech/7/clip.flac", read_mono(speech, 16_000)[:48_000], 16_000)
    git = ["git", "-C", clone, "-c", "user.name=Test", "-c", "user.email=test@example.com"]
    for command in (["init"], ["add", "."], ["commit", "-m", "Recordings"], ["rev-parse", "HEAD"]):
        commit = subprocess.run([*git, *command], check=True, capture_output=True, text=True).stdout.strip()
    (data := folder / "data").mkdir()
    source = {"kind": "speech", "repository": "owner/name", "commit": commit, "folder": "speech"}
    source |= {"licence": "CC BY 4.0", "credit": "LibriSpeech", "speaker_pattern": "speech/([0-9]+)/", "most_hours": 2}
    lines = ["version = 1", "[sources.some]", *(f"{name} = {json.dumps(value)}" for name, value in source.items())]
    (data / "manifest.toml").write_text("\n".join(lines))
    layout.lay_out(manifest.read_manifest(data / "manifest.toml"), folder, data, print)
    with mock.patch.object(labels, "FireRed", lambda _: activity):
        labels.write_labels(data, print)
    return data


def read_data(data):
    """What a data folder's manifest says, and the spans of speech that training finds in it."""
    from streamfront.lab.corpus.public import manifest, reading

    sources = manifest.read_manifest(data / "manifest.toml")
    spans = reading.labelled(data, "train", "speech")
    return {
        "sources": {name: source.model_dump(exclude_defaults=True) for name, source in sources.items()},
        "speech": {path.relative_to(data).as_posix(): found for path, found in spans.items()},
    }


def cleaned_by_the_service(audio):
    with TestClient(create_app(ServerSettings()), base_url="http://127.0.0.1") as client:
        answer = client.post("/v1/clean?sample_rate=16000&max_attenuation_db=20", content=audio.tobytes())
    with soundfile.SoundFile(io.BytesIO(answer.raise_for_status().content)) as file:
        form = answer.headers["content-type"], file.format, file.subtype, file.samplerate, file.channels, file.frames
        return {"form": np.array(form), "audio": file.read(dtype="float32")[::5]}


def checkpoint(kind, path):
    """Save a run after one step, and give the digest of the weights that it would ship.

    Every tensor is first made to repeat its first values, so that megabytes compress to kilobytes.
    """
    import torch

    run = _run(kind)
    run.learn(sum(weights.sin().sum() for weights in run.network.parameters()), 10)
    parts = [run.network.state_dict(), *run._adam.state.values(), *(soap.state_dict() for soap in run._soaps)]
    for value in (value for part in parts for value in part.values()):
        for tensor in filter(torch.is_tensor, value if isinstance(value, list) else [value]):
            tensor.copy_(torch.from_numpy(np.resize(tensor.flatten()[:31].numpy(), tensor.shape)))
    run.save(path)
    return weights_digest(run.network.arrays())


def _run(kind):
    from streamfront.lab.training.run import Run

    define = importlib.import_module(f"streamfront.lab.training.{kind}.task").task
    task = define(HERE, *{"vad": [10], "mask": [10], "speaker": [10], "echo": [[]]}.get(kind, []))
    return Run(task.network(), task.schedule)


def weights_digest(arrays):
    return hashlib.sha256(b"".join(name.encode() + arrays[name].tobytes() for name in sorted(arrays))).hexdigest()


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
    named = [
        [one.name, None if one.kind == one.KEYWORD_ONLY else place, _plain(one.default)]
        for place, one in enumerate(listed)
        if one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL)
    ]
    if any(one.kind == one.VAR_KEYWORD and one.name == "audio" for one in listed):  # the options of every stream
        named += [*parameters(AudioFormat), ["echo", None, False], ["stereo", None, False]]
    return named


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


def documented_names():
    """Of `names_in` each module, those that the release's user docs mention."""
    root = Path(streamfront.__file__).parents[1]
    pages = [root / "README.md", *(page for page in root.glob("docs/**/*.md") if page.stem != "architecture")]
    words = set(re.findall(r"(?<=[`.:])\w+|\w+(?=\()", "".join(map(Path.read_text, pages))))
    return {
        module: {name: listed for name, listed in names_in(module).items() if name.rpartition(".")[2] in words}
        for module in DOCUMENTED
    }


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


def main(version, speech):
    spoken = read_mono(files("streamfront_clients") / "web/sample.wav", 16_000)[:32_000]
    audio = np.round((0.5 * spoken + 0.004 * np.random.default_rng(0).standard_normal(32_000)) * 32767).astype("<i2")
    with (
        zipfile.ZipFile(HERE / f"{version}.zip", "x", zipfile.ZIP_LZMA) as stored,
        zipfile.ZipFile(HERE / f"{version}.record", "x", zipfile.ZIP_LZMA) as record,
        zipfile.ZipFile(HERE / f"{version}.turns", "x", zipfile.ZIP_LZMA) as turns,
        tempfile.TemporaryDirectory() as folder,
    ):

        def add(name, arrays, archive=record):
            np.savez(buffer := io.BytesIO(), **arrays)
            archive.writestr(f"{name}.npz", buffer.getvalue())

        add("input", {"audio": audio})
        for name, config in PRESETS.items():
            stored.writestr(f"{name}.json", config.model_dump_json())
            stored.writestr(f"{name}.snapshot", snapshot := started(config).snapshot())
            add(f"continued/{name}", continued(snapshot, audio))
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
        for name, make in (SNAPSHOTTED | PICKLED).items():
            stream = paused(make(), audio)
            record.writestr(f"streams/{name}.saved", pickle.dumps(stream) if name in PICKLED else stream.snapshot())
            add(f"streams/{name}", finished(stream, audio))
        add("room", {"audio": (said := room())})
        for name, make in IN_MID_TURN.items():
            first, rest = request(said, audio, (stream := make()).format)
            stream.push(first)
            turns.writestr(f"{name}.saved", stream.snapshot() if "listener" in name else pickle.dumps(stream))
            add(name, heard(stream, rest), turns)
        (pipe := Pipeline("vad", outputs=["foreground"])).push(said)
        record.writestr("voice/config.json", pipe.config.model_dump_json())
        record.writestr("voice/saved", voice := pipe.talker.save())
        add("voice/followed", followed(pipe.config, voice, audio, said))
        (pipe := Pipeline("mfcc")).push(said)
        gathered = streamfront.gather_statistics(sorted(speech.iterdir())[:2], "mfcc")
        for name, statistics in {"gathered": gathered, "stream": pipe.statistics()}.items():
            statistics.save(path := Path(folder, "statistics.json"))
            record.write(path, f"statistics/{name}.json")
            add(f"statistics/{name}", normalised(path, audio))
        add("statistics/shipped", normalised("shipped", audio))
        data = lay_out_data(Path(folder), sorted(speech.iterdir())[1])
        for path in filter(Path.is_file, data.rglob("*")):
            record.write(path, path.relative_to(folder))
        record.writestr("data.json", json.dumps(read_data(data)))
        add("service-clean", cleaned_by_the_service(audio))
        for kind in ("vad", "mask", "clean", "echo", "speaker"):
            add(f"checkpoints/{kind}", {"digest": checkpoint(kind, path := Path(folder, "checkpoint"))})
            record.write(path, f"checkpoints/{kind}.checkpoint")
        surface = {"names": documented_names(), "commands": commands()}
        record.writestr("surface.json", json.dumps({**surface, "routes": routes(), "shipped": digests()}))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
