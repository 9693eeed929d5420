import pkgutil
import subprocess
import sys

import pytest

import streamfront
import streamfront_clients
from streamfront import PRESETS, presets, stages
from streamfront.core.stage import Stage
from streamfront.presets.outputs import SUPPLIERS


def test_the_library_loads_nothing_heavy_and_no_device():
    program = "import sys; from streamfront import *; from streamfront.stages import *; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert "streamfront.pipeline" in loaded
    heavy = {
        "numba",
        "llvmlite",
        "sounddevice",
        "fastapi",
        "torch",
        "onnxruntime",
        "sklearn",
        "matplotlib",
        "scipy.signal",
    }
    assert not loaded & {*heavy, "streamfront.lab.training", "streamfront.lab.evaluation", "streamfront_server"}


def test_every_built_in_stage_is_in_one_place():
    built_in = [stage for stage in Stage.types.values() if stage.__module__.startswith("streamfront.")]
    assert [stage.__name__ for stage in built_in if getattr(stages, stage.__name__, None) is not stage] == []


def fresh(program):
    return subprocess.check_output([sys.executable, "-c", program], text=True).split()


def test_a_preset_defines_only_the_stages_that_it_needs():
    loaded = fresh("import sys, streamfront; streamfront.Pipeline('vad'); print(*sys.modules)")
    assert not {*loaded} & {
        "soundfile",
        "streamfront.stages.echo.adaptive_filter",
        "streamfront.stages.enhance.vts",
        "streamfront.presets.comb",
    }


def test_what_is_not_yet_imported_is_found_by_any_route():
    program = """import streamfront
print(streamfront.audio.input_devices.__name__, streamfront.presets.enhanced.vts.__name__)
print(streamfront.Config(stages=[{"type": "rasta"}]).stages[0].type, "Pipeline" in dir(streamfront))
print(hasattr(streamfront, "nothing"), hasattr(streamfront.stages, "Nothing"))"""
    assert fresh(program) == ["input_devices", "vts", "rasta", "True", "False", "False"]


def test_a_users_stage_cannot_take_the_type_of_one_that_is_not_yet_defined():
    program = """from streamfront.stages import Stage
try:
    class Mine(Stage):
        type: str = "rasta"
except ValueError as error:
    print(error)"""
    assert fresh(program)[-3:] == ["belongs", "to", "Rasta"]


@pytest.mark.parametrize("package", [streamfront, stages, streamfront.audio, streamfront_clients])
def test_every_lazy_name_leads_to_a_thing_of_that_name(package):
    assert len(package.__all__) > 2
    assert all(getattr(package, name) is not None and name in dir(package) for name in package.__all__)


@pytest.mark.parametrize(("table", "catalogue"), [("PRESETS", PRESETS), ("SUPPLIERS", SUPPLIERS)])
def test_a_catalogue_lists_all_that_its_families_define(table, catalogue):
    families = [getattr(presets, one.name) for one in pkgutil.iter_modules(presets.__path__) if one.name != "outputs"]
    assert {name: entry for family in families for name, entry in vars(family).get(table, {}).items()} == {**catalogue}
