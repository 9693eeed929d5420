"""Seeded fuzzing of what strangers can hand us: messages, binary frames, configs, snapshots and model files.

    NUMBA_BOUNDSCHECK=1 python -m tests.server.fuzzing --rounds 200 --seed 1

Each case must work or be refused with a typed error. With bounds checks on, an index out of range
in a kernel fails its stage, which shows as a `StreamError`.
"""

import argparse
import collections
import contextlib
import copy
import functools
import io
import json
import random
import struct
import sys
import tempfile
import traceback
import zipfile
import zlib
from pathlib import Path
from typing import Literal

import numpy as np
import soundfile

from streamfront import (
    PRESETS,
    Config,
    ModelError,
    Pipeline,
    StreamError,
    StreamfrontError,
    load_config,
    models,
    protocol,
)
from streamfront.core import snapshot
from streamfront.core.audio_format import AudioFormat
from streamfront.presets.outputs import SUPPLIERS, complete
from streamfront.stages import Design, Row, Signal, Stage, Writes, kernel
from streamfront_server import ServerSettings
from streamfront_server.runtime import limits
from streamfront_server.runtime.warmup import warm_up
from streamfront_server.stream.preamble import read_preamble
from streamfront_server.stream.wav_files import WavFiles
from tests.support.signals import syllables

LIMITS = ServerSettings()
AUDIO = np.concatenate([syllables(0.7)[3200:], np.zeros(800), np.full(800, 16.0)]).astype(np.float32)
ODD = [None, True, "", "x", "\ud800", "../x", -1, 0, 1, 0.5, 1e308, float("nan"), 1 << 70, [], [[]], {}, {"type": []}]
EXTREMES = [0, 1, -1, 0.5, 255, 256, 1e4, -1e4, 2**31, -(2**31), 1e-40, 1e12, -1e12, 3e38, -3e38]
ECHO = "echo"  # in place of a preset's name: `vad` with a reference


def options(name):
    return {"channels": 2, "reference_channel": 1} if name == ECHO else {}


def audio_for(pipe):
    return AUDIO if pipe.format.reference_channel is None else np.c_[np.roll(AUDIO, 700) / 2, AUDIO]


@functools.cache
def everything(name):
    if name == ECHO:
        return complete(
            PRESETS["vad"], ["speech", "echo_delay_ms", "echo_removed_db"], AudioFormat(channels=2, reference_channel=1)
        )
    config = PRESETS[name]
    return complete(config, [*config.outputs, *(output for output in SUPPLIERS if "." not in output)])


def mangled_bytes(rng, data):
    data = bytearray(data)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(min(len(data), rng.choice([48, len(data)])) + 1)
        data[at : at + rng.choice([0, 1, 1, 1, 4, len(data)])] = rng.choice([b"", b"\xff" * 4, rng.randbytes(1)])
    return bytes(data)


def mangled_document(rng, document):
    """A copy with one member, at any depth, replaced, renamed or removed."""
    holder = document = copy.deepcopy(document)
    while True:
        key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if not (isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.8):
            break
        holder = holder[key]
    value = holder.pop(key)
    if isinstance(holder, list):
        holder[key:key] = rng.choice([[], [value, value], [rng.choice(ODD)]])
    else:
        holder |= rng.choice([{}, {rng.choice(["self", "cls", "\ud800", ""]): value}, *[{key: rng.choice(ODD)}] * 3])
    return document


@functools.cache
def schemas(model):
    return model.model_json_schema()["properties"]


def legal_value(rng, schema, signals):
    """A value that a field's schema allows, most often at one of its bounds."""
    schema = rng.choice(schema.get("anyOf", [schema]))
    if "enum" in schema or schema.get("type") == "boolean":
        return rng.choice(schema.get("enum", [False, True]))
    if schema.get("type") == "array":
        count = rng.randint(schema.get("minItems", 0), min(schema.get("maxItems", 8), 8))
        return [legal_value(rng, schema.get("items", {}), signals) for _ in range(count)]
    if schema.get("type") not in ("integer", "number"):
        return rng.choice(signals) if "pattern" in schema else None
    low = schema.get("minimum", schema.get("exclusiveMinimum", -1e30) + 1e-9)
    high = schema.get("maximum", schema.get("exclusiveMaximum", 1e30) - 1e-9)
    value = rng.choice([low, high, low + 1, rng.uniform(low, high), low + (high - low) * rng.random() ** 4])
    return round(value) if schema["type"] == "integer" else value


def exercise(pipe):
    pipe.push(audio_for(pipe)[:777])
    pipe = Pipeline.restore(pipe.snapshot()) if not pipe.config.files else pipe
    for frames in (pipe.push(audio_for(pipe)[777:]), pipe.flush()):
        assert np.isfinite(frames.block).all(), "valid audio gave values that are not finite"


def messages(rng, name):
    pipe = Pipeline(name)
    saved = protocol.Snapshot(data="AAAA", input_bytes=1, wav=protocol.WavData(stored_as="u8", ends_at=9))
    ready = protocol.Ready.of(pipe, input_bytes=0, max_message_bytes=1024, idle_s=1)
    configure = protocol.Configure(config=pipe.config.model_dump(mode="json"), outputs=["speech"])
    message = rng.choice([saved, saved.as_restore(), ready, configure, configure, protocol.End()])
    text = json.dumps(mangled_document(rng, json.loads(message.text())))
    text = rng.choice([text, text, mangled_bytes(rng, text.encode()).decode(errors="replace")])
    yield text
    message = protocol.parse(text, protocol.FROM_SERVER if message in (saved, ready) else protocol.FROM_CLIENT)
    if isinstance(message, protocol.Configure):
        exercise(limits.build(load_config(message.config), message.outputs, AudioFormat(), LIMITS).pipe)


def binary_frames(rng, name):
    frames = Pipeline(name).push(AUDIO[:4000])
    yield (data := mangled_bytes(rng, protocol.frames_as_binary(frames, 8000)))[:48]
    frames, _ = protocol.frames_from_binary(data, frames.layout)
    assert all(len(frames[signal]) == len(frames) for signal in frames)


def wav_headers(rng, _):
    soundfile.write(file := io.BytesIO(), np.zeros(8), 8000, rng.choice(["PCM_16", "PCM_24", "FLOAT"]), format="WAV")
    yield (data := mangled_bytes(rng, file.getvalue()))
    preamble = read_preamble(data, AudioFormat(), ended=True)
    assert preamble.length <= len(data)
    if preamble.wav:
        files = WavFiles(preamble.audio, preamble.wav, preamble.length)
        following = data[preamble.length :] + mangled_bytes(rng, file.getvalue())
        assert len(files.samples_in(following, ended=True)) % preamble.audio.sample_bytes == 0


def configs(rng, name):
    config = everything(name) if rng.random() < 0.3 or name == ECHO else PRESETS[name]
    document = config.model_dump(mode="json")
    signals = ["samples", *(signal for stage in config.stages for signal in stage.writes)]
    changes = []
    for _ in range(rng.randint(1, 3)):
        part, settings = rng.choice([(config, document), *zip(config.stages, document["stages"], strict=True)])
        field = rng.choice(["hop_ms", "window_ms", "edges"] if part is config else [*settings][1:])
        settings[field] = legal_value(rng, schemas(type(part))[field], signals)
        changes.append((settings.get("type"), field, settings[field]))
    audio = AudioFormat(analysis_rate=rng.choice([16_000] * 4 + [8000, 11_025, 48_000]), **options(name))
    yield changes, audio.analysis_rate, config.outputs
    exercise(limits.build(load_config(document), None, audio, LIMITS).pipe)


def snapshots(rng, name):
    """Damage that the checksum does not show, as a client could make on purpose."""
    pipe = Pipeline(everything(name), sample_rate=rng.choice([16_000, 44_100]), **options(name))
    pipe.push(audio_for(pipe)[: rng.choice([0, 100, 6000])])
    data = pipe.snapshot()
    header, body = snapshot.read(data)
    document, arrays, changes = {"header": header.model_dump(mode="json"), "arrays": body.index}, [], []
    share, offset = rng.choice([0.05, 0.3, 1]), 0
    for key, dtype, shape in body.index:
        array = np.frombuffer(body.data, dtype, np.prod(shape, dtype=int), offset).copy()
        offset += array.nbytes
        if rng.random() < share:
            span = np.finfo(dtype) if array.dtype.kind == "f" else np.iinfo(dtype)
            values = [min(max(x, span.min), span.max) for x in rng.sample([*EXTREMES, span.min, span.max], 3)]
            array[:] = np.resize(np.array([array.dtype.type(x) for x in values[: rng.randint(1, 3)]]), array.size)
            changes.append((key, array[:3].tolist()))
        arrays.append(array.tobytes())
    document["header"]["received"] = rng.choice([header.received, 0, 399, 2**31, 2**46, rng.randrange(2**40)])
    text = json.dumps(mangled_document(rng, document) if rng.random() < 0.2 else document).encode()
    content = data[:8] + struct.pack("<I", len(text)) + text + b"".join(arrays)
    content = mangled_bytes(rng, content) if rng.random() < 0.1 else content
    yield document["header"]["received"], changes[:8]
    pipe = limits.price_snapshot(content + struct.pack("<I", zlib.crc32(content)), LIMITS)[1]().pipe
    protocol.frames_as_json(pipe.push(audio_for(pipe)), 0)
    pipe.snapshot()
    pipe.flush()


def with_model(config, at, field, path):
    stages = list(config.stages)
    stages[at] = stages[at].but(**{field: str(path)})
    return config.but(stages=stages)


_FITTING = {}


def shipped_for(name, at, field):
    config = everything(name)
    key = config.stages[at].type, field
    for path in [_FITTING[key]] if key in _FITTING else sorted(models.SHIPPED.glob("*.npz")):
        with contextlib.suppress(ModelError):
            Pipeline(with_model(config, at, field, path), **options(name))
            return _FITTING.setdefault(key, path)
    raise AssertionError(f"no shipped model fits {config.stages[at].type}")


def save_like(shipped, arrays, path):
    """As `Model.save`, whose deflating would take most of the fuzzer's time."""
    np.savez(path, **arrays)
    with zipfile.ZipFile(shipped) as source, zipfile.ZipFile(path, "a") as archive:
        archive.writestr("model.json", source.read("model.json"))


def model_files(rng, name):
    config = everything(name)
    places = [(at, field) for at, stage in enumerate(config.stages) for field in stage._names_marked("file")]
    place = rng.choice(places)
    shipped = shipped_for(name, *place)
    model = models.read(shipped)
    arrays = dict(model.arrays) or {"unused": np.zeros(1)}  # the tracker's model has only options
    key = rng.choice(sorted(arrays))
    array, size = np.array(arrays[key], float), rng.choice([1, 2, 3, 17, 300])
    how = rng.choice(["values", "values", "shape", "every shape", "bytes"])
    if how == "values":
        array.flat[:: rng.choice([1, 2, 7])] = rng.choice(EXTREMES)
    elif how == "shape":
        array = np.resize(array, rng.choice([(*array.shape[:-1], size), (size, *array.shape[1:]), (0,), ()]))
    arrays[key] = array
    if how == "every shape":  # a model that agrees with itself, at another size
        old = rng.choice(array.shape or (1,))
        arrays = {k: np.resize(a, [size if n == old else n for n in a.shape]) for k, a in arrays.items()}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.npz")
        if how == "bytes":
            path.write_bytes(mangled_bytes(rng, shipped.read_bytes()))
        else:
            save_like(shipped, arrays, path)
        yield shipped.name, key, how, arrays[key].shape, arrays[key].ravel()[:1]
        pipe = Pipeline(with_model(config, *place, path), **options(name))
        pipe.push(audio_for(pipe))
        pipe.flush()


TARGETS = (messages, binary_frames, wav_headers, configs, snapshots, model_files)


@kernel
def _overrun(features: Row, frame: int) -> None:
    features[0] = features[frame + 1]


class Overrun(Stage):
    type: Literal["overrun"] = "overrun"
    target: Writes = "features"

    def design(self, grid):
        return Design(_overrun, outputs=[Signal()])


def checks_are_on():
    try:
        Pipeline(Config(stages=[Overrun()])).push(np.zeros(400))
    except StreamError:
        return True
    return False


def fuzz(rounds, seed):
    """Run `rounds` cases of each target on each preset. Gives the count of each outcome, by target.

    A target makes its input, yields a description of it, and then tries it.
    """
    tally = {target.__name__: collections.Counter() for target in TARGETS}
    for target in TARGETS:
        for name in [*PRESETS, *[ECHO] * (target in (configs, snapshots, model_files))]:
            for number in range(rounds * (8 if name == ECHO else 1)):
                label = f"{target.__name__} {name} {seed} {number}"
                case = target(random.Random(label), name)
                described = next(case)
                try:
                    next(case, None)
                    outcome = "worked"
                except Exception as error:
                    outcome = "refused"
                    if isinstance(error, StreamError) or not isinstance(error, StreamfrontError):
                        outcome, where = "failed", traceback.extract_tb(error.__traceback__)[-1]
                        print(f"{label}: {error!a} at {Path(where.filename).name}:{where.lineno}: {described!a:.600}")
                tally[target.__name__][outcome] += 1
    return tally


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if not checks_are_on():
        sys.exit("bounds checks are off; set NUMBA_BOUNDSCHECK=1")
    warm_up()
    outcomes = fuzz(arguments.rounds, arguments.seed)
    print(json.dumps(outcomes))
    sys.exit(any(counts["failed"] for counts in outcomes.values()))
