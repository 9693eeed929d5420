"""What a test may need from its machine. A missing thing skips the test, except in CI, where it fails."""

import importlib
import os
import shutil
from pathlib import Path

import pytest


def missing(reason):
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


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
