"""Help that reads well in 80 columns. typer's own shows Python's types, and cuts long flags short."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

_UNITS = {"_s": "SECONDS", "upload_rate": "BYTES", "_rate": "HZ", "output": "OUT", "outputs": "NAMES", "jobs": "N"}
_WIDEST_TERM = 26


class Command(TyperCommand):
    def collect_usage_pieces(self, context: Any) -> list[str]:
        arguments = [param for param in self.params if param.param_type_name == "argument"]
        return ["[OPTIONS]", *(_term(param) if param.required else f"[{_term(param)}]" for param in arguments)]

    def format_options(self, context: Any, formatter: Any) -> None:
        panels: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for param in self.get_params(context):
            panel = getattr(param, "rich_help_panel", None) or f"{param.param_type_name.title()}s"
            panels.setdefault(panel, []).append((_term(param), _meaning(param)))
        for panel, rows in panels.items():
            _write(formatter, panel, rows)


class Group(TyperGroup):
    def format_commands(self, context: Any, formatter: Any) -> None:
        rows = [(name, (command.help or "").partition("\n\n")[0]) for name, command in sorted(self.commands.items())]
        _write(formatter, "Commands", rows)


def _write(formatter: Any, heading: str, rows: list[tuple[str, str]]) -> None:
    if rows:
        with formatter.section(heading):
            formatter.write_dl(rows, col_max=_WIDEST_TERM)


def _term(param: Any) -> str:
    """`FILE...`, or `-o, --output OUT`. An option's value is named after its last word, or that word's unit."""
    if param.param_type_name == "argument":
        return f"{(param.metavar or param.name).upper()}{'...' * (param.nargs == -1)}"
    flags = ", ".join(sorted([*param.opts, *param.secondary_opts], key=lambda flag: flag.startswith("--")))
    unit = next((unit for ending, unit in _UNITS.items() if param.name.endswith(ending)), None)
    return flags if param.is_flag else f"{flags} {param.metavar or unit or param.name.rpartition('_')[2].upper()}"


def _meaning(param: Any) -> str:
    default = param.show_default if isinstance(param.show_default, str) else param.default
    if isinstance(default, list | tuple):
        default = ",".join(map(str, default))
    if default is True:
        default = "on"
    is_shown = isinstance(default, str | int | float) and default is not False and default != ""
    sentences = (
        param.help,
        param.envvar and f"Or set {param.envvar}.",
        is_shown and f"Default: {default}.",
        param.required and param.param_type_name == "option" and "Required.",
    )
    return " ".join(sentence for sentence in sentences if sentence)
