"""Imports that wait until a name is asked for. Defining every stage and preset would take half of a warm start."""

from __future__ import annotations

import importlib
import importlib.util
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

T = TypeVar("T")

Homes = Mapping[str, str]
"""For each module, the names that it gives, with spaces between."""


def _by_name(package: str, homes: Homes) -> dict[str, str]:
    return {name: f"{package}.{module}" for module, names in homes.items() for name in names.split()}


def attributes(module: str, homes: Homes) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A module's `__getattr__` and `__dir__`, which also give a package's own modules. `homes` are in streamfront."""
    found, namespace = _by_name("streamfront", homes), vars(sys.modules[module])

    def get(name: str) -> Any:
        if name in found:
            return namespace.setdefault(name, getattr(importlib.import_module(found[name]), name))
        if "__path__" in namespace and name.isidentifier() and importlib.util.find_spec(f"{module}.{name}"):
            return importlib.import_module(f"{module}.{name}")
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return get, lambda: sorted({*namespace, *found})


class Catalogue(Mapping[str, T]):
    """The entries of the tables called `table` in some of a package's modules, as one."""

    def __init__(self, package: str, table: str, homes: Homes) -> None:
        self._table, self._homes = table, _by_name(package, homes)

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
        return repr(self.copy())

    def __or__(self, other: Mapping[str, T]) -> dict[str, T]:
        return {**self, **other}

    def __ror__(self, other: Mapping[str, T]) -> dict[str, T]:
        return {**other, **self}

    def copy(self) -> dict[str, T]:
        return dict(self)
