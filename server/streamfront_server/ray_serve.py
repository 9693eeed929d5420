"""The same application on Ray Serve: `serve run streamfront_server.ray_serve:build replicas=4`."""

from collections.abc import Mapping
from typing import Any

from fastapi import FastAPI

from streamfront import ConfigError
from streamfront.errors import needs_extra
from streamfront_server.app import create_app
from streamfront_server.settings import ServerSettings

_SPARE_REQUESTS = 32
_NOT_ON_RAY = {"host", "port", "workers", "tls_cert", "tls_key", "log_format", "log_level"}


def build(arguments: Mapping[str, Any]) -> Any:
    """Ray's application builder. The arguments are `replicas`, and any of `ServerSettings`' limits and guards.

    Settings are read here, the environment's included, and go to every replica.
    """
    replicas, settings = _read(dict(arguments))
    with needs_extra("ray"):
        from ray import serve

    def application() -> FastAPI:  # called in each replica, since an application's threads cannot be pickled
        return create_app(settings)

    deployment = serve.deployment(
        name="streamfront",
        num_replicas=replicas,
        # A stream is one long request, and Ray's default is five. With some to spare, a full
        # replica still answers probes, and refuses streams itself with a hint to retry.
        max_ongoing_requests=settings.max_streams + settings.max_uploads + _SPARE_REQUESTS,
        # Ray would wait for streams to end. Clients resume elsewhere, so there is no need.
        graceful_shutdown_timeout_s=settings.drain_s,
        logging_config={"enable_access_log": False},
    )
    return deployment(serve.ingress(application)()).bind()


def _read(arguments: dict[str, Any]) -> tuple[int, ServerSettings]:
    replicas = str(arguments.pop("replicas", 1))
    if not replicas.isdecimal() or int(replicas) < 1:
        raise ConfigError(f"replicas must be a whole number from 1, not {replicas!r}")
    if misplaced := sorted(_NOT_ON_RAY & set(arguments)):
        raise ConfigError(f"{misplaced[0]} has no effect here: Ray's own config sets addresses, TLS and logs")
    settings = ServerSettings(**arguments)
    if not (settings.token or settings.allow_anonymous):
        remedy = "set STREAMFRONT_TOKEN, or pass allow_anonymous=true to let anyone in"
        raise ConfigError(f"other machines may reach Ray's proxy, so it needs a token: {remedy}")
    return int(replicas), settings
