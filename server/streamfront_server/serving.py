"""Run the application on uvicorn."""

import contextlib
import functools
import math
import os
import signal
import socket
import ssl
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, cast

import uvicorn
from fastapi import FastAPI

from streamfront import ConfigError
from streamfront.protocol import is_loopback
from streamfront_server.app import create_app
from streamfront_server.runtime import logs
from streamfront_server.runtime.http import HttpProtocol
from streamfront_server.runtime.supervision import following_parent, supervise
from streamfront_server.runtime.warmup import warm_up
from streamfront_server.runtime.websocket import WebSocketProtocol
from streamfront_server.settings import ServerSettings

Factory = Callable[[ServerSettings], FastAPI]


def run(settings: ServerSettings, factory: Factory = create_app) -> None:
    """Serve until SIGTERM or Ctrl-C. With several workers, `factory` must be a module's function."""
    _check_tls(settings)
    with _bind(settings) as listener, contextlib.suppress(KeyboardInterrupt):
        config = _configure(settings, factory)
        warm_up(page_first=settings.workers == 1)  # here Ctrl-C can interrupt it, and it serves all workers
        threading.Thread(target=_announce, args=(listener, settings), daemon=True).start()
        if settings.workers == 1:
            signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # uvicorn raises it again when it has stopped
            uvicorn.Server(config).run([listener])
        else:
            supervise(config, listener)


def _configure(settings: ServerSettings, factory: Factory) -> uvicorn.Config:
    return uvicorn.Config(
        functools.partial(_start_worker, factory, settings),
        factory=True,
        lifespan="on",
        workers=settings.workers,
        http=cast(Any, functools.partial(HttpProtocol, settings.idle_s)),
        ws=WebSocketProtocol,
        ws_max_size=settings.max_message_bytes,
        ws_per_message_deflate=False,  # audio does not compress, and each socket would hold a compressor
        ws_ping_interval=None,  # a pong waits behind a backlog of audio; the idle time finds dead clients
        ssl_certfile=settings.tls_cert,
        ssl_keyfile=settings.tls_key,
        timeout_worker_healthcheck=60,  # the default, 5 s, kills workers that are still importing on a busy machine
        timeout_graceful_shutdown=math.ceil(settings.drain_s),
        log_config=logs.configuration(settings),
        access_log=False,
        server_header=False,
    )


def _start_worker(factory: Factory, settings: ServerSettings) -> FastAPI:
    sys.setswitchinterval(0.0005)  # the longest that a thread's Python code keeps the event loop waiting
    with following_parent() if settings.workers > 1 else contextlib.nullcontext():
        return factory(settings)


def _check_tls(settings: ServerSettings) -> None:
    if settings.tls_key and not settings.tls_cert:
        raise ConfigError("--tls-key needs --tls-cert")
    if settings.tls_cert:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(settings.tls_cert, settings.tls_key, password="")
        except OSError as error:
            raise ConfigError(f"TLS needs a PEM certificate and its unencrypted key: {error}") from None


def _bind(settings: ServerSettings) -> socket.socket:
    """A socket that refuses connections until a worker has warmed up and listens on it."""
    try:
        found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
        family, kind, proto, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        admits_others = settings.token or settings.twilio_auth_token or settings.allow_anonymous
        if not (admits_others or is_loopback(str(address[0]))):
            remedy = "set STREAMFRONT_TOKEN, or pass --allow-anonymous to let anyone in"
            raise ConfigError(f"other machines can reach {settings.host}, so it needs a token: {remedy}")
        listener = socket.socket(family, kind, proto)
        if os.name == "posix":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
    except OSError as error:
        raise ConfigError(f"cannot listen on {settings.host} port {settings.port}: {error.strerror}") from None
    return listener


def _announce(listener: socket.socket, settings: ServerSettings) -> None:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    while True:
        with contextlib.suppress(OSError), socket.create_connection((host, port), timeout=1):
            break
        time.sleep(0.02)
    scheme, name = "https" if settings.tls_cert else "http", f"[{host}]" if ":" in host else host
    print(f"streamfront is ready at {scheme}://{name}:{port}/", flush=True)
