"""The image's steps, outside Docker.

To save minutes, the kernels are this processor's. With COLD_IMAGE=1 they are all compiled for the image's own.
"""

import asyncio
import io
import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from streamfront import extract
from tests.benchmarks.timing import SAMPLE
from tests.deployment import image
from tests.deployment.isolation import read_only, unshared
from tests.deployment.streams import TOKEN, interrupted
from tests.support import needs
from tests.support.serving import Server


def linter(name):
    return needs.program(name, str(Path(sys.executable).with_name(name)))


def test_the_dockerfile_passes_hadolint():
    subprocess.run([linter("hadolint"), image.ROOT / "docker/Dockerfile"], check=True)


def test_the_compose_file_follows_the_specification():
    command = [linter("check-jsonschema"), "--builtin-schema=vendor.compose-spec", image.ROOT / "docker/compose.yaml"]
    subprocess.run(command, check=True)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    unshared("--mount")
    return image.build(tmp_path_factory.mktemp("image"), for_this_processor=not os.environ.get("COLD_IMAGE"))


def contained(built, *command, **env):
    """`command` as the image's user, with its environment alone, and with nowhere to write."""
    user, group = built.said["USER"].split(":")
    assert int(user) and int(group)
    variables = [f"{name}={value}" for name, value in (built.env | {"HOME": "/"} | env).items()]
    as_user = [needs.program("unshare"), f"--map-user={user}", f"--map-group={group}"]
    return [*read_only(built.folder, "/"), *as_user, "env", "-i", "--chdir=/", *variables, *command]


def test_it_serves_from_a_read_only_file_system_with_no_compiling_and_reports_its_health(built):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    env = {"STREAMFRONT_HOST": "127.0.0.1", "STREAMFRONT_PORT": port, "STREAMFRONT_TOKEN": TOKEN}
    check = contained(built, *built.command("HEALTHCHECK"), **env)
    serve = contained(built, *built.command("ENTRYPOINT"), *built.command("CMD"), **env)
    with Server(command=serve, port=port) as server:
        assert subprocess.run(check).returncode == 0
        assert asyncio.run(interrupted(server.url, 1, lambda: None)) == [0]
        assert server.stop() == 0
        assert "compil" not in server.log and "Traceback" not in server.log
    assert subprocess.run(check, capture_output=True).returncode == 1


def test_it_refuses_to_start_with_no_token(built):
    serve = contained(built, *built.command("ENTRYPOINT"), *built.command("CMD"))
    done = subprocess.run([*unshared("--net"), *serve], capture_output=True, text=True, timeout=300)
    assert done.returncode and "STREAMFRONT_TOKEN" in done.stderr


def test_it_reads_files_and_gives_the_library_s_features(built):
    command = contained(built, *built.command("ENTRYPOINT"), "extract", "-", "--format", "npy", "-o", "-")
    written = subprocess.check_output(command, input=Path(SAMPLE).read_bytes())
    np.testing.assert_allclose(np.load(io.BytesIO(written)), extract(SAMPLE, sample_rate=16_000)["features"], atol=1e-2)
