"""Model files: trained parameters, with the analysis settings and the data that made them.

A model is an NPZ archive of numeric arrays and one JSON record. It holds no pickle. The shipped
ones lie in this folder, as `KIND-RATE.npz`, or as `KIND.npz` if they fit every rate. A released one never changes:
a better one is a new edition beside it, such as `KIND.2.npz`.
"""

import io
import json
import math
import os
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from streamfront.core.stage import Signal
from streamfront.errors import ModelError

VERSION = 1
MAX_BYTES = 16 << 20
SHIPPED = Path(__file__).parent
_RECORD = "model.json"
_LARGEST_VALUE = 1e12


@dataclass(frozen=True)
class Model:
    """Named arrays. `kind` says which stage reads them, and `analysis` what signal they fit."""

    kind: str
    arrays: Mapping[str, NDArray[Any]]
    analysis: Mapping[str, Any]
    credit: str
    """Whose data it was trained on, and how."""
    options: Mapping[str, float] = field(default_factory=dict)
    """What its stage or a later fine-tuning must know besides the arrays."""

    def array(
        self, name: str, *shape: int | None, low: float = -_LARGEST_VALUE, high: float = _LARGEST_VALUE
    ) -> NDArray[np.float64]:
        """An array, checked against its shape (`None` is any length) and the range of its values."""
        if name not in self.arrays:
            raise ModelError(f"the {self.kind} model has no array {name!r}")
        array = self.arrays[name]
        fits = array.ndim == len(shape) and all(n in (None, m) for n, m in zip(shape, array.shape, strict=True))
        if not fits or not array.size:
            raise ModelError(f"the {self.kind} model's {name!r} has shape {array.shape}, not {shape}")
        with np.errstate(all="ignore"):
            values = array.astype(np.float64)
        if not ((low <= values) & (values <= high)).all():
            raise ModelError(f"the {self.kind} model's {name!r} has values outside {low:g} to {high:g}")
        return values

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the file whole or not at all. The same model always gives the same bytes."""
        from streamfront.audio.writers.atomic import atomic_file  # which loading has no need to wait for

        record = {"version": VERSION, "kind": self.kind, "analysis": dict(self.analysis), "credit": self.credit}
        record |= {"options": dict(self.options)} if self.options else {}
        with atomic_file(path) as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr(zipfile.ZipInfo(_RECORD), json.dumps(record, indent=1))
            for name, array in self.arrays.items():
                buffer = io.BytesIO()
                np.save(buffer, array, allow_pickle=False)
                archive.writestr(zipfile.ZipInfo(f"{name}.npy"), buffer.getvalue(), zipfile.ZIP_DEFLATED)


def load(kind: str, path: str | None, signal: Signal, edition: int = 1) -> Model:
    """The model at `path`, or else this edition of the shipped one, provided that it was trained on this signal."""
    rate = signal.analysis["analysis_rate"]
    stem = kind if edition == 1 else f"{kind}.{edition}"
    shipped = [file for file in (SHIPPED / f"{stem}-{rate}.npz", SHIPPED / f"{stem}.npz") if file.is_file()]
    if path is None and not shipped:
        raise ModelError(f"no {kind} model ships for analysis_rate {rate}; use 8000 or 16000, or train one")
    model = read(path or shipped[0])
    name = path or f"the shipped {kind} model"
    if model.kind != kind:
        raise ModelError(f"{name} is a {model.kind} model, not a {kind} model")
    # A setting that is newer than the model is absent from it, and so is not held against it.
    for setting, trained in model.analysis.items():
        here = json.loads(json.dumps(signal.analysis.get(setting)))
        if here != trained:
            raise ModelError(f"{name} was trained with {setting}={trained!r}, but this pipeline has {here!r}")
    return model


def read(path: str | os.PathLike[str]) -> Model:
    """Open a model file, trusting nothing in it."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError("it unpacks to more than 16 MiB")
            record = json.loads(archive.read(_RECORD))
            if record["version"] != VERSION:
                raise ValueError(f"it has version {record['version']}, and this streamfront reads {VERSION}")
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            arrays = {name.removesuffix(".npy"): _read_array(io.BytesIO(archive.read(name))) for name in names}
            options = {name: float(value) for name, value in record.get("options", {}).items()}
            if not all(abs(value) <= _LARGEST_VALUE for value in options.values()):
                raise ValueError("one of its options is out of range")
            return Model(str(record["kind"]), arrays, dict(record["analysis"]), str(record["credit"]), options)
    except Exception as error:  # zipfile, zlib, json and numpy each have several ways to refuse
        reason = error.strerror if isinstance(error, OSError) and error.strerror else error
        raise ModelError(f"{os.fspath(path)} is not a usable model file: {reason}") from None


def _read_array(file: IO[bytes]) -> NDArray[Any]:
    """Like `numpy.load`, which would first allocate whatever shape the header claims."""
    np.lib.format.read_magic(file)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(file)
    if dtype.kind not in "fiu":
        raise ValueError(f"it holds an array of {dtype}")
    return np.frombuffer(file.read(), dtype, math.prod(shape)).reshape(shape, order="F" if fortran else "C")
