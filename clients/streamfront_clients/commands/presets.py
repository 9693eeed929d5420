"""`streamfront presets`."""

import json
from typing import Annotated, Any

import typer

from streamfront import PRESETS, Config, ConfigError, load_config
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
    """A config's values are written alike in JSON and TOML, except that TOML has no null."""

    def table(settings: dict[str, Any]) -> str:
        return "\n".join(
            f"# {key} is not set" if value is None else f"{key} = {json.dumps(value, ensure_ascii=False)}"
            for key, value in settings.items()
        )

    settings = config.model_dump(mode="json")
    stages = settings.pop("stages")
    return "\n\n".join([table(settings), *(f"[[stages]]\n{table(stage)}" for stage in stages)])
