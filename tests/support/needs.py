"""What a test may need from its machine. A missing thing skips the test or the module, or under `--rest` fails it."""

import importlib
import os
import shutil
from pathlib import Path

import pytest


def missing(reason):
    pytest.skip(reason, allow_module_level=True)


def program(*names):
    """The path of the first of these programs that is installed."""
    return next(filter(None, map(shutil.which, names)), None) or missing(f"needs the program {names[0]}")


def module(name):
    try:
        return importlib.import_module(name)
    except (ImportError, OSError) as error:
        missing(f"needs {name}: {error}")


def data():
    folder = os.environ.get("STREAMFRONT_DATA")
    if not folder or not Path(folder).is_dir():
        missing("needs recordings: set STREAMFRONT_DATA to the data folder")
    return Path(folder).resolve()
