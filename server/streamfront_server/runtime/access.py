"""Who may use the service: the token, the peer's address, and the `Host` and `Origin` that a browser vouches for."""

import base64
import contextlib
import functools
import hashlib
import hmac
import ipaddress
import re
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from streamfront.protocol import CLOSE_CODES, SUBPROTOCOL, TOKEN_SUBPROTOCOL, Error, ServiceError, is_loopback
from streamfront_server.runtime.refusals import as_response
from streamfront_server.runtime.worker import Worker, client_of
from streamfront_server.settings import ServerSettings

PROBES = ("/healthz", "/readyz")
_PROXYS_HEADER = re.compile(rb"forwarded|^via$|(real|client|connecting)-ip$|^x-envoy-|^tailscale-", re.IGNORECASE)
_IN_PROCESS = "testclient"  # the peer that Starlette's `TestClient` names, which has no socket


def offered_token(scope: Scope) -> bytes:
    """The token in a request's `Authorization` header or subprotocols."""
    for offer in scope.get("subprotocols", ()):
        if offer.startswith(TOKEN_SUBPROTOCOL):
            try:
                return base64.urlsafe_b64decode(offer.removeprefix(TOKEN_SUBPROTOCOL) + "==")
            except ValueError:
                return b""
    scheme, _, token = Headers(scope=scope).get("authorization", "").partition(" ")
    return token.encode("latin-1") if scheme.lower() == "bearer" else b""


def check_token(offered: bytes, settings: ServerSettings) -> None:
    if not settings.token:
        return
    # Digests have one length, so the time taken does not tell the token's.
    tokens = offered.strip(), settings.token.get_secret_value().encode()
    digests = (hashlib.sha256(token).digest() for token in tokens)
    if not hmac.compare_digest(*digests):
        raise ServiceError("unauthorized", "the token is wrong" if offered else "this server needs a token")


class Guard:
    """Keeps strangers and foreign pages out. It hands `receive` and `send` on as they are, so messages pay nothing."""

    def __init__(self, app: ASGIApp, worker: Worker) -> None:
        self._app, self._worker = app, worker
        # A probe tells nothing. A call shows Twilio's signature, which covers its host, and its route checks that.
        self._unguarded = {*PROBES, *(["/v1/twilio"] if worker.settings.twilio_auth_token else [])}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            if "path" in scope and scope["path"].removeprefix(scope.get("root_path", "")) not in self._unguarded:
                _check_peer(scope, self._worker.settings)
                _check_site(Headers(scope=scope), self._worker.settings)
        except ServiceError as error:
            self._worker.refused(error, scope)
            refuse = functools.partial(_refuse_socket, error) if scope["type"] == "websocket" else as_response(error)
            with contextlib.suppress(OSError):  # the client has left
                await refuse(scope, receive, send)
        else:
            await self._app(scope, receive, send)


async def _refuse_socket(error: ServiceError, scope: Scope, receive: Receive, send: Send) -> None:
    """A foreign page gets HTTP 403. Others are told why in a message, as a browser cannot read a refused handshake."""
    await receive()
    if error.code != "forbidden":
        offered = SUBPROTOCOL in scope.get("subprotocols", ())
        await send({"type": "websocket.accept", "subprotocol": SUBPROTOCOL if offered else None})
        await send({"type": "websocket.send", "text": Error.of(error).text()})
    await send({"type": "websocket.close", "code": CLOSE_CODES["unauthorized"], "reason": error.code})


def _check_peer(scope: Scope, settings: ServerSettings) -> None:
    if settings.token or settings.allow_anonymous:
        return
    is_forwarded = any(_PROXYS_HEADER.search(name) for name, _ in scope["headers"])
    if is_forwarded or not (is_loopback(peer := client_of(scope) or "") or peer == _IN_PROCESS):
        way = "through a proxy" if is_forwarded else "from another machine"
        remedy = "start it with STREAMFRONT_TOKEN set, or with --allow-anonymous to let anyone in"
        raise ServiceError("unauthorized", f"this server has no token, so it takes no request {way}; {remedy}")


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
