"""The client behind HTTP and SOCKS proxies, which here lead only to the tests' own server."""

import contextlib
import os
import select
import socket
import socketserver
import sys
import threading

import pytest

from streamfront import ConfigError, StreamfrontError, extract
from streamfront_clients import Client, ServiceError
from tests.server.talk import TOKEN, talking
from tests.support import needs
from tests.support.signals import assert_identical, pushed

AUDIO = talking(1)
FAR = "ws://speech.example"  # a name that the strict server answers to, and that only the proxy can place


class Tunnel(socketserver.StreamRequestHandler):
    rbufsize = 0

    def handle(self):
        if (self._socks() if self.rfile.read(1) == b"\x05" else self._connect()) is False:
            return
        with socket.create_connection(("127.0.0.1", self.server.target)) as far, contextlib.suppress(OSError):
            other = {far: self.request, self.request: far}
            while data := (source := select.select(other, [], [])[0][0]).recv(1 << 16):
                other[source].sendall(data)

    def _socks(self):
        self.rfile.read(self.rfile.read(1)[0])
        self.wfile.write(b"\x05\x00")
        self.server.asked.append(self.rfile.read(self.rfile.read(5)[4] + 2)[:-2].decode())
        self.wfile.write(b"\x05\x00\x00\x01" + bytes(6))

    def _connect(self):
        head = b"".join(iter(self.rfile.readline, b"\r\n")).decode()
        self.server.asked.append(head.split()[1].partition(":")[0])
        welcome = "Proxy-Authorization" not in head  # it knows no user
        self.wfile.write(b"HTTP/1.1 %s\r\n\r\n" % (b"200 OK" if welcome else b"407 Who"))
        return welcome


@pytest.fixture
def proxy(strict, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Tunnel) as running:
        running.target, running.asked, running.place = strict.port, [], f"127.0.0.1:{running.server_address[1]}"
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield running
        running.shutdown()


def assert_streams(url, **options):
    with Client(url, token=TOKEN, **options) as client:
        assert_identical(pushed(client, AUDIO, [9000]), extract(AUDIO, sample_rate=16_000))


@pytest.mark.parametrize(
    ("variable", "scheme"), [("http_proxy", "http://"), ("HTTPS_PROXY", ""), ("https_proxy", "socks5h://")]
)
def test_the_systems_proxy_is_used_except_for_this_machine(strict, proxy, monkeypatch, variable, scheme):
    needs.module("python_socks")
    monkeypatch.setenv(variable, scheme + proxy.place)
    for url in (strict.url, f"localhost:{strict.port}", FAR):
        assert_streams(url)
    assert proxy.asked == ["speech.example"]


def test_the_option_wins(strict, proxy, monkeypatch):
    monkeypatch.setenv("http_proxy", "ftp://unusable")
    assert_streams(strict.url, proxy=f"http://{proxy.place}")
    assert proxy.asked == ["127.0.0.1"]
    Client(FAR, proxy=None)
    with pytest.raises(ConfigError, match="scheme ftp"):
        Client(FAR)


def test_a_proxys_faults_are_named_and_its_password_is_not(proxy, monkeypatch):
    with pytest.raises(ServiceError) as refusal, Client(FAR, proxy=f"http://me:hunter2@{proxy.place}"):
        pass
    assert str(refusal.value).endswith(f"through the proxy 'http://{proxy.place}': it answered HTTP 407")
    assert refusal.value.retry_after_s is None
    with pytest.raises(ConfigError, match=r"^the proxy 'http://127\.0\.0\.1:port' cannot be used"):
        Client(FAR, proxy="http://me:hunter2@127.0.0.1:port")
    monkeypatch.setitem(sys.modules, "python_socks", None)
    with pytest.raises(StreamfrontError, match=r"pip install .*\[socks\]"):
        Client(FAR, proxy=f"socks5://{proxy.place}")
