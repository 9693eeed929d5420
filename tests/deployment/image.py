"""Follows docker/Dockerfile with no Docker: this Python stands in for the base image, and a folder for /opt."""

import json
import os
import platform
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from string import Template

import streamfront
from tests.support import needs

ROOT = Path(__file__).parents[2]
ARCHITECTURES = {"x86_64": "amd64", "aarch64": "arm64"}


@dataclass
class Stage:
    folder: Path
    env: dict
    said: dict = field(default_factory=dict)
    """The instructions that only describe the image, such as USER."""

    def command(self, instruction):
        return json.loads(self.said[instruction][self.said[instruction].index("[") :])


def build(folder, for_this_processor):
    """Gives the last stage. A build for this processor starts from the kernels that are already compiled here."""
    text = (ROOT / "docker/Dockerfile").read_text().replace("/opt/", f"{folder}/opt/")
    parser = needs.module("dockerfile_parse").DockerfileParser(path=str(folder))
    parser.content = text
    architecture = ARCHITECTURES.get(platform.machine()) or needs.missing("needs Linux on x86-64 or ARM64")
    stages, arguments, stage = {}, {"TARGETARCH": architecture}, None
    if for_this_processor:  # what this compiles, later tests can use too
        subprocess.run([sys.executable, "-m", "streamfront_clients", "warm-up"], check=True)
    base = {"PATH": f"{Path(sys.executable).parent}:/usr/bin:/bin"}
    for step in parser.structure:
        instruction, value = step["instruction"], step["value"]
        if instruction in ("FROM", "ARG", "ENV", "COPY"):
            words = shlex.split(Template(value).substitute(arguments | (stage.env if stage else {})))
        match instruction:
            case "FROM":
                if stage:  # each stage starts with an empty /opt
                    (folder / "opt").rename(stage.folder)
                (folder / "opt").mkdir()
                env = base if words[0].startswith("python:") else stages[words[0]].env
                stage = stages[words[-1] if "AS" in words else ""] = Stage(folder / f"stage{len(stages)}", dict(env))
            case "ARG":
                arguments |= dict(word.split("=") for word in words)
            case "ENV":
                pairs = (word.split("=") for word in words)
                stage.env |= {k: v for k, v in pairs if not (for_this_processor and k.startswith("NUMBA_CPU"))}
            case "COPY" if words[0] == ".":
                _copy_context(Path(words[1]))
            case "COPY":
                source = stages[words[0].removeprefix("--from=")].folder / Path(words[1]).relative_to(folder / "opt")
                source.rename(words[2])
            case "RUN":
                if for_this_processor:
                    _lend_kernels(folder)
                _run(value, stage.env, folder)
            case "USER" | "VOLUME" | "EXPOSE" | "HEALTHCHECK" | "ENTRYPOINT" | "CMD":
                stage.said[instruction] = value
            case _:
                assert instruction == "COMMENT", f"teach this file {instruction}"
    stage.folder = folder / "opt"
    return stage


def _copy_context(target):
    rules = [line for line in (ROOT / ".dockerignore").read_text().splitlines() if not line.startswith("#")]
    assert rules[0] == "*"
    ignored = shutil.ignore_patterns(*(rule.removeprefix("**/") for rule in rules if rule.startswith("**/")))
    target.mkdir()
    for name in (rule[1:] for rule in rules if rule.startswith("!")):
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, target / name, ignore=ignored)
        else:
            shutil.copy(ROOT / name, target)


def _lend_kernels(folder):
    ours = Path(streamfront.__file__).parent
    for installed in folder.glob("opt/*/lib/*/site-packages/streamfront"):
        for kernel in ours.rglob("__pycache__/*.code"):
            if (copy := installed / kernel.relative_to(ours)).parent.is_dir():
                shutil.copy(kernel, copy)


def _run(script, env, folder):
    """pip keeps this machine's settings, and takes the numba that the lent kernels are for."""
    (folder / "constraints").write_text(f"numba=={version('numba')}")
    outside = {name: value for name, value in os.environ.items() if not name.startswith(("PYTHON", "NUMBA"))}
    env = outside | env | {"PIP_CONSTRAINT": str(folder / "constraints")}
    done = subprocess.run(script, shell=True, env=env, cwd=folder, capture_output=True, text=True)
    if "No matching distribution found for hatchling" in done.stderr:
        needs.missing("needs a package index")
    assert done.returncode == 0, done.stdout + done.stderr
