"""docker/nginx.conf in a real nginx. Only its addresses and its folder are changed."""

import asyncio
import contextlib
import json
import signal
import socket
import socketserver
import struct
import subprocess
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from tests.deployment.streams import AUDIO, PATIENCE_S, TOKEN, interrupted
from tests.support import needs
from tests.support.serving import Server

CONFIG = Path(__file__).parents[2] / "docker/nginx.conf"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
HOSTS = ("127.0.0.2", "127.0.0.3")
STREAMS = 24  # nginx picks at random: all land on one replica once in eight million runs


class DockerDns(socketserver.BaseRequestHandler):
    """Answers any name with both replicas, as Docker's resolver does for a service."""

    def handle(self):
        query, connection = self.request
        header = query[:2] + struct.pack(">5H", 0x8180, 1, len(HOSTS), 0, 0)
        records = (struct.pack(">3HIH", 0xC00C, 1, 1, 600, 4) + socket.inet_aton(host) for host in HOSTS)
        connection.sendto(header + query[12:] + b"".join(records), self.client_address)


@contextlib.contextmanager
def nginx(folder, replica_port, dns_port):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    config = CONFIG.read_text()
    changes = {"/tmp/": f"{folder}/", "listen 8080": f"listen 127.0.0.1:{port}", "/dev/stdout": f"{folder}/log"}
    for old, new in (changes | {"127.0.0.11": f"127.0.0.1:{dns_port}", ":8000": f":{replica_port}"}).items():
        assert old in config
        config = config.replace(old, new)
    (folder / "nginx.conf").write_text(config)
    command = [needs.program("nginx", "/usr/sbin/nginx"), "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
    with subprocess.Popen([*command, "-g", "daemon off;"]) as process:
        try:
            while not (folder / "nginx.pid").exists():  # written once it listens
                assert process.poll() is None
                time.sleep(0.02)
            yield f"127.0.0.1:{port}"
        finally:
            process.terminate()


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    needs.program("nginx", "/usr/sbin/nginx")
    folder, env = tmp_path_factory.mktemp("nginx"), {"STREAMFRONT_TOKEN": TOKEN}
    with (
        Server("--host", HOSTS[0], env=env) as first,
        Server("--host", HOSTS[1], env=env, port=first.port) as second,
        socketserver.UDPServer(("127.0.0.1", 0), DockerDns) as dns,
        nginx(folder, first.port, dns.server_address[1]) as address,
        httpx.Client(base_url=f"http://{address}", trust_env=False, timeout=PATIENCE_S) as http,
    ):
        threading.Thread(target=dns.serve_forever, daemon=True).start()
        yield SimpleNamespace(address=address, http=http, replicas=(first, second), log=folder / "log")
        dns.shutdown()


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=lambda how: how.name)
def test_streams_survive_the_loss_of_one_of_two_replicas(fleet, how):
    victim = fleet.replicas[how == signal.SIGKILL]  # so the second round needs the replica that the first restarted
    try:
        resumed = asyncio.run(interrupted(fleet.address, STREAMS, lambda: victim.stop(how)))
        assert all(fleet.http.get("/readyz").status_code == 200 for _ in range(8))
    finally:
        victim.stop()
        victim.start()
    assert any(resumed) and not all(resumed), resumed


@pytest.mark.parametrize("route", ["stream", "listen"])
def test_its_own_page_gets_through_and_a_foreign_one_does_not(fleet, route):
    assert "<canvas" in fleet.http.get("/").text
    url = f"ws://{fleet.address}/v1/{route}"
    with connect(url, origin=f"http://{fleet.address}", additional_headers=BEARER) as stream:
        assert json.loads(stream.recv(PATIENCE_S))["type"] == "ready"
    with pytest.raises(InvalidStatus, match="403"):
        connect(url, origin="https://foreign.example", additional_headers=BEARER)


def test_an_upload_may_pass_nginx_s_usual_limit(fleet):
    body = AUDIO.tobytes() * 4
    assert len(body) > 1 << 20
    query = {"sample_rate": 16_000, "encoding": "f32le", "preset": "vad"}
    answer = fleet.http.post("/v1/extract", params=query, content=body, headers=BEARER)
    assert answer.json()["times"][-1] == pytest.approx(25, abs=0.03)


def test_metrics_stay_inside_and_the_log_is_json_with_no_query(fleet):
    assert fleet.http.get("/metrics", params={"token": TOKEN}, headers=BEARER).status_code == 404
    assert fleet.http.get('/a"b').status_code == 404
    deadline = time.monotonic() + PATIENCE_S
    while not {"/metrics", '/a"b'} <= {json.loads(line)["path"] for line in fleet.log.read_text().splitlines()}:
        assert time.monotonic() < deadline
        time.sleep(0.02)
    assert TOKEN not in fleet.log.read_text()


def test_a_server_with_no_token_refuses_what_nginx_forwards(tmp_path):
    needs.program("nginx", "/usr/sbin/nginx")
    with (
        Server("--host", HOSTS[0]) as replica,
        socketserver.UDPServer(("127.0.0.1", 0), DockerDns) as dns,
        nginx(tmp_path, replica.port, dns.server_address[1]) as address,
    ):
        threading.Thread(target=dns.serve_forever, daemon=True).start()
        answer = httpx.post(f"http://{address}/v1/extract", trust_env=False, timeout=PATIENCE_S)
        dns.shutdown()
    assert answer.status_code == 401 and "through a proxy" in answer.json()["message"]
