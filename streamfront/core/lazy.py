"""Lazy imports. Defining every stage and preset at once would take half of a warm start."""

import ast
import importlib
import importlib.util
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


def exports(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """A package's `__getattr__`, `__dir__` and `__all__`, for the names that its `__init__.pyi` imports.

    So one list serves the program, type checkers and the API reference. Submodules are found as attributes too.
    The `lazy_loader` package does neither that, nor names from outside the package.
    """
    namespace = vars(sys.modules[package])
    stub = Path(namespace["__file__"]).with_suffix(".pyi")
    lines = ast.parse(stub.read_bytes()).body if stub.exists() else []
    homes = {alias.name: str(line.module) for line in lines if isinstance(line, ast.ImportFrom) for alias in line.names}

    def get(name: str) -> Any:
        if homes.get(name, package) != package:
            return namespace.setdefault(name, getattr(importlib.import_module(homes[name]), name))
        if name.isidentifier() and importlib.util.find_spec(f"{package}.{name}"):
            return importlib.import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return get, lambda: sorted({*namespace, *homes}), sorted(homes)


class Catalogue(Mapping[str, T]):
    """The dictionaries called `table` in some of a package's modules, as one that imports each when it is needed.

    `keys` gives each module's keys, with spaces between.
    """

    def __init__(self, package: str, table: str, keys: Mapping[str, str]) -> None:
        self._table = table
        self._homes = {name: f"{package}.{module}" for module, names in keys.items() for name in names.split()}

    def __getitem__(self, name: str) -> T:
        entries: Mapping[str, T] = getattr(importlib.import_module(self._homes[name]), self._table)
        return entries[name]

    def __contains__(self, name: object) -> bool:
        return name in self._homes

    def __iter__(self) -> Iterator[str]:
        return iter(self._homes)

    def __len__(self) -> int:
        return len(self._homes)

    def __repr__(self) -> str:
        return repr(dict(self))
