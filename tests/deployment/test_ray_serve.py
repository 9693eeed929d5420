import importlib.util
import subprocess
import sys
import tempfile

import pytest

from streamfront import ConfigError
from streamfront_server.ray_serve import build
from tests.deployment.isolation import unshared
from tests.support import needs


def test_streams_survive_the_killing_of_one_of_two_replicas(pytestconfig):
    if not importlib.util.find_spec("ray"):
        needs.missing("needs the ray extra")
    needs.program("ip")
    isolated = unshared("--net", "--pid", "--kill-child", "--mount-proc")
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:  # short, as the path of a socket must be
        command = [*isolated, sys.executable, "-m", "tests.deployment.on_ray", folder]
        done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True, timeout=900)
    assert "12 streams were whole" in done.stdout, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "needs a token"),
        ({"token": "x", "replicas": "0"}, "replicas must be"),
        ({"token": "x", "replicas": "two"}, "replicas must be"),
        ({"token": "x", "max_streams": "0"}, "max_streams"),
        ({"token": "x", "replica": "2"}, "replica: Extra"),
        ({"token": "x", "tls_cert": "cert.pem"}, "tls_cert has no effect"),
    ],
)
def test_bad_arguments_are_refused_by_name(arguments, cause, monkeypatch):
    monkeypatch.delenv("STREAMFRONT_TOKEN", raising=False)
    with pytest.raises(ConfigError, match=cause):
        build(arguments)
