"""Who may use the service: the token, and the `Host` and `Origin` that a browser vouches for."""

import base64
import hashlib
import hmac
import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from streamfront.protocol import TOKEN_SUBPROTOCOL, ServiceError
from streamfront_server.runtime.refusals import as_response
from streamfront_server.runtime.worker import Worker
from streamfront_server.settings import ServerSettings

PROBES = ("/healthz", "/readyz")


def offered_token(scope: Scope) -> bytes:
    """The token in a request's `Authorization` header or subprotocols."""
    for offer in scope.get("subprotocols", ()):
        if offer.startswith(TOKEN_SUBPROTOCOL):
            try:
                return base64.urlsafe_b64decode(offer.removeprefix(TOKEN_SUBPROTOCOL) + "==")
            except ValueError:
                return b""
    scheme, _, token = Headers(scope=scope).get("authorization", "").partition(" ")
    return token.strip().encode("latin-1") if scheme.lower() == "bearer" else b""


def check_token(offered: bytes, settings: ServerSettings) -> None:
    if not settings.token:
        return
    # Digests have one length, so the time taken does not tell the token's.
    digests = (hashlib.sha256(token).digest() for token in (offered, settings.token.get_secret_value().encode()))
    if not hmac.compare_digest(*digests):
        raise ServiceError("unauthorized", "the token is wrong" if offered else "this server needs a token")


class SiteGuard:
    """Keeps foreign web pages out. It hands `receive` and `send` on as they are, so messages pay nothing."""

    def __init__(self, app: ASGIApp, worker: Worker) -> None:
        self._app, self._worker = app, worker

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            if scope["type"] != "lifespan" and scope["path"].removeprefix(scope.get("root_path", "")) not in PROBES:
                _check_site(Headers(scope=scope), self._worker.settings)
        except ServiceError as error:
            self._worker.refused(error, scope)
            if scope["type"] == "websocket":
                await send({"type": "websocket.close"})  # before the handshake, this is a 403
            else:
                await as_response(error)(scope, receive, send)
        else:
            await self._app(scope, receive, send)


def _check_site(headers: Headers, settings: ServerSettings) -> None:
    host, origin = headers.get("host", "").lower(), headers.get("origin", "").lower()
    if not _is_our_name(host, settings):
        raise ServiceError("forbidden", f"the host {host[:80]!r} is not this server's; see --allowed-hosts")
    if origin and origin.partition("://")[2] != host and not {origin, "*"} & set(settings.allowed_origins):
        raise ServiceError("forbidden", f"pages from {origin[:80]!r} may not use this server; see --allowed-origins")


def _is_our_name(host: str, settings: ServerSettings) -> bool:
    """A foreign site can point its own name at this server. It cannot do so with an address, nor know a token."""
    if "*" in settings.allowed_hosts or (settings.token and not settings.allowed_hosts):
        return True
    try:
        name = urlsplit(f"//{host}").hostname or ""
        if not {name, host} & {"localhost", settings.host.lower(), *settings.allowed_hosts}:
            ipaddress.ip_address(name)
    except ValueError:
        return False
    return True
