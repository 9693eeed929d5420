"""`streamfront presets`."""

import json
from typing import Annotated, Any

import typer

from streamfront import PRESETS, Config, ConfigError, load_config
from streamfront.core.settings import Settings
from streamfront.errors import unknown


def presets(
    name: Annotated[str | None, typer.Argument(help="Print this preset as a config to edit.")] = None,
    format: Annotated[str, typer.Option("--format", "-f", help="How to print the config: json or toml.")] = "json",
) -> None:
    """List the presets, or print one in full."""
    if format.lower() not in ("json", "toml"):
        raise ConfigError(unknown("format", format, ("json", "toml")))
    if name:
        config = load_config(name)
        print(_toml(config) if format.lower() == "toml" else config.model_dump_json(indent=2, ensure_ascii=True))
        return
    width = max(map(len, PRESETS))
    for key, config in PRESETS.items():
        print(f"{key:{width}}  {config.description}")


def _toml(config: Config) -> str:
    """A config's values are written alike in JSON and TOML, except that TOML has no null. An unwired input is ""."""

    def line(part: Settings, key: str, value: Any) -> str:
        if value is None and type(part).model_fields[key].default is None:
            return f"# {key} is not set"
        return f"{key} = {json.dumps('' if value is None else value, ensure_ascii=False)}"

    def table(part: Settings) -> str:
        return "\n".join(line(part, *item) for item in part.model_dump(mode="json", exclude={"stages"}).items())

    return "\n\n".join([table(config), *(f"[[stages]]\n{table(stage)}" for stage in config.stages)])
