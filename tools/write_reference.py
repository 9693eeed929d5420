"""Write docs/reference/ from the docstrings, with griffe2md. `--check` fails if a page is out of date instead.

Either way it fails if a public name, or a stage's setting, has no docstring.
"""

import inspect
import pkgutil
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import griffe
import griffe2md
from pydantic import BaseModel
from pydantic.fields import FieldInfo

import streamfront
import streamfront_clients
import streamfront_server
from streamfront import audio, stages
from streamfront_clients.commands.serve import serve

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "docs/reference"
STYLE: Any = {
    **dict.fromkeys(["show_root_full_path", "show_root_members_full_path", "show_object_full_path"], False),
    **dict.fromkeys(["summary", "show_bases", "inherited_members", "show_if_no_docstring"], False),
    "docstring_section_style": "table",
    "members_order": "source",
    "show_signature_annotations": True,
}
BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def exported(package: Any) -> list[str]:
    names = [name for name in package.__all__ if not inspect.ismodule(getattr(package, name))]
    return [f"{package.__name__}.{name}" for name in names]


def is_built_in_stage(path: str) -> bool:
    thing = pkgutil.resolve_name(path)
    return inspect.isclass(thing) and issubclass(thing, stages.Stage) and thing is not stages.Stage


PAGES = {
    "library": (
        "The library",
        "These are imported from `streamfront`, and the last two from `streamfront.extraction`.",
        [*exported(streamfront), "streamfront.extraction.frames_of", "streamfront.extraction.cleaned_blocks"],
    ),
    "stages": (
        "Stages and their settings",
        "These are imported from `streamfront.stages`. A config file names a stage by its `type`.",
        [*filter(is_built_in_stage, exported(stages))],
    ),
    "writing-stages": (
        "The parts of a stage",
        "These are imported from `streamfront.stages`. The [architecture](../architecture.md) has an example.",
        [path for path in exported(stages) if not is_built_in_stage(path)],
    ),
    "audio": ("Files and devices", "These are imported from `streamfront.audio`.", exported(audio)),
    "service": (
        "The service and its clients",
        "The clients and their error are imported from `streamfront_clients`, and the rest from `streamfront_server`.",
        [*exported(streamfront_clients), *exported(streamfront_server)],
    ),
    "integrations": (
        "Pipecat and LiveKit",
        "The first three are imported from `streamfront.integrations.pipecat`, the others from `.livekit` beside it.",
        [f"streamfront.integrations.pipecat.Streamfront{name}" for name in ("Listener", "VADAnalyzer", "AudioFilter")]
        + [f"streamfront.integrations.livekit.Streamfront{name}" for name in ("Listener", "VAD", "FrameProcessor")],
    ),
}


def settings(described: griffe.Class, model: type[BaseModel], undocumented: list[str]) -> Iterator[Any]:
    """A pydantic model's fields, inherited ones too, as the parameters that they are."""
    for name, field in model.model_fields.items():
        declared = [owner.members[name] for owner in [described, *described.mro()] if name in owner.members]
        text = next((member.docstring.value for member in declared if member.docstring), "")
        if model is streamfront_server.ServerSettings:
            text = inspect.signature(serve).parameters[name].default.help
        role = next((mark for mark in ("reads", "writes") if mark in field.metadata), "")
        if not (text or role or name == "type"):
            undocumented.append(f"{described.path}.{name}")
        lead = f"The signal that it {role}." if role else "Its name in a config."
        default = None if field.is_required() else repr(field.get_default(call_default_factory=True))
        kind = "signal" if role else accepted(field) or str(declared[0].annotation)
        yield griffe.DocstringParameter(
            name, description=" ".join((text or lead).split()), annotation=kind, value=default
        )


def accepted(field: FieldInfo) -> str:
    """The choices of a setting, or the range of a number."""
    if get_origin(field.annotation) is Literal:
        return ", ".join(map(repr, get_args(field.annotation)))
    bounds = [f"{sign} {getattr(m, key):g}" for m in field.metadata for key, sign in BOUNDS.items() if hasattr(m, key)]
    kinds = " or ".join(kind.__name__ for kind in get_args(field.annotation) or [field.annotation]) if bounds else ""
    return kinds.replace("NoneType", "None") + ", ".join(["", *bounds])


def entry(loader: griffe.GriffeLoader, path: str, undocumented: list[str]) -> str:
    described = loader.modules_collection[path]
    described = described.final_target if described.is_alias else described
    thing = None if ".integrations." in path else pkgutil.resolve_name(path)  # those need their frameworks
    if not described.docstring:
        undocumented.append(path)
        return ""
    hidden = {"design"} if thing and is_built_in_stage(path) else set()
    if inspect.isclass(thing) and issubclass(thing, BaseModel) and thing is not stages.Stage:
        described.docstring.parsed.append(
            griffe.DocstringSectionParameters([*settings(described, thing, undocumented)])
        )
        hidden |= {*thing.model_fields, "newest_edition", "model_config"}
    if described.is_attribute:  # its value would be the code that makes it
        return f"## `{path.rpartition('.')[2]}`\n\n{described.docstring.value}"
    inherits = path.endswith(("Client", "Cleaner", "Pipeline", "Segmenter", ".Listener"))  # from private bases
    offered = described.all_members if inherits else described.members
    members = [m for m in offered.values() if m.name[0] != "_" and m.name not in hidden]
    undocumented += [m.path for m in members if not m.docstring and (m.is_function or "property" in m.labels) and thing]
    attributes = [
        griffe.DocstringAttribute(m.name, description=" ".join(m.docstring.value.split()), annotation=m.annotation)
        for m in members
        if m.is_attribute and m.docstring
    ]
    described.docstring.parsed.extend([griffe.DocstringSectionAttributes(attributes)] if attributes else [])
    functions = [m.name for m in members if m.is_function]
    return griffe2md.render_object_docs(
        described, {**STYLE, "members": functions or False, "inherited_members": inherits}
    )


def pages(undocumented: list[str]) -> Iterator[tuple[Path, str]]:
    loader = griffe.GriffeLoader(
        search_paths=[ROOT, ROOT / "server", ROOT / "clients"],
        docstring_parser="google",
        docstring_options={"warnings": False},
    )
    for package in ("streamfront", "streamfront_server", "streamfront_clients"):
        loader.load(package)
    for name, (title, lead, paths) in PAGES.items():
        entries = [entry(loader, path, undocumented) for path in paths]
        text = "\n\n".join([f"# {title}", f"{lead} `make reference` writes this page from the docstrings.", *entries])
        text = re.sub(r"\[([^\]\[]+)\]\(#[^)]*\)", r"\1", text)  # griffe2md links every type, documented or not
        text = re.sub(r"<code>(.*?)</code>", r"`\1`", text)
        text = re.sub(r"^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", text, flags=re.M)
        yield FOLDER / f"{name}.md", re.sub(r"\n{3,}", "\n\n", re.sub(r" +\n", "\n", text)).strip() + "\n"


def main(check: bool) -> str | None:
    undocumented: list[str] = []
    for path, text in pages(undocumented):
        if not check:
            path.write_text(text, encoding="utf-8")
        elif path.read_text(encoding="utf-8") != text:
            return f"{path.relative_to(ROOT)} is out of date; run: make reference"
    return f"these have no docstring: {', '.join(undocumented)}" if undocumented else None


if __name__ == "__main__":
    sys.exit(main("--check" in sys.argv))
