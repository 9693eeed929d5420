"""The base of configs and stages: frozen, validated settings, whose errors read as one plain line."""

import re
import reprlib
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from streamfront.errors import ConfigError, unknown

_NUMBERS = (int, float, int | None, float | None)


class Settings(BaseModel):
    """A pydantic model that raises `ConfigError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except ValidationError as error:
            problems = [self._explain(problem) for problem in error.errors()[:3]]
            raise ConfigError("; ".join(problems)) from None

    @field_validator("*", mode="before")
    @classmethod
    def _no_boolean_for_a_number(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and cls.model_fields[str(info.field_name)].annotation in _NUMBERS:
            raise ValueError(f"{info.field_name} is {str(value).lower()}: should be a number")
        return value

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A setting that is newer than a pickle takes its default."""
        defaults = {name: field.default for name, field in type(self).model_fields.items() if not field.is_required()}
        stored = {**defaults, **state["__dict__"]}
        super().__setstate__({**state, "__dict__": {name: stored[name] for name in type(self).model_fields}})

    def but(self, /, **changes: Any) -> Self:
        """A copy with some settings changed, checked like a new one."""
        return type(self)(**{**dict(self), **changes})

    @classmethod
    def _explain(cls, problem: Any) -> str:
        name = ".".join(str(part) for part in problem["loc"])
        if problem["type"] == "extra_forbidden":
            return unknown("setting", name, cls.model_fields)
        if problem["type"] == "value_error":
            return str(problem["ctx"]["error"])
        if problem["type"] == "missing":
            return f"{name} is missing"
        message = problem["msg"].removeprefix("Input ").replace(" after validation", "")
        message = re.sub("[Tt]uple", "list", message)  # as TOML and JSON call it
        return f"{name} is {reprlib.repr(problem['input'])}: {message[0].lower()}{message[1:]}"
