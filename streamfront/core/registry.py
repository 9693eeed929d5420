"""The registry of stage classes, by the `type` that configs and snapshots name them with."""

import importlib
from collections.abc import Iterator, Mapping
from typing import Any


class StageTypes(Mapping[str, Any]):
    """Every stage class. The built-in ones are imported only once a look-up misses, or all are listed."""

    def __init__(self) -> None:
        self.defined: dict[str, Any] = {}
        self.packages: list[str] = []
        """The packages that export built-in stages lazily."""

    def __getitem__(self, name: str) -> Any:
        return (self.defined if name in self.defined else self._all())[name]

    def __delitem__(self, name: str) -> None:
        del self.defined[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._all())

    def __len__(self) -> int:
        return len(self._all())

    def _all(self) -> dict[str, Any]:
        for package in map(importlib.import_module, self.packages):
            for name in package.__all__:
                getattr(package, name)
        return self.defined


STAGE_TYPES = StageTypes()
