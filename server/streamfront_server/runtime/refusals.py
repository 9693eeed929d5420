"""From the library's errors to the service's typed ones."""

import logging
import math

from starlette.responses import Response

from streamfront.errors import AudioError, ConfigError, SnapshotError
from streamfront.protocol import Error, ServiceError

log = logging.getLogger("streamfront.server")

_CODES = {SnapshotError: "bad_snapshot", AudioError: "bad_audio", ConfigError: "bad_config"}
_STATUSES = {
    "unauthorized": 401,
    "forbidden": 403,
    "idle": 408,
    "too_large": 413,
    "unsupported_audio": 415,
    "internal": 500,
    "busy": 503,
    "restarting": 503,
}


def as_refusal(error: Exception) -> ServiceError:
    """What to tell the client. A fault of our own is logged, and its details stay here."""
    if isinstance(error, ServiceError):
        return error
    for kind, code in _CODES.items():
        if isinstance(error, kind):
            return ServiceError(code, str(error))
    log.error("internal error", exc_info=error)
    return ServiceError("internal", "the server failed; its log has the cause")


def as_response(error: ServiceError) -> Response:
    headers = {"WWW-Authenticate": "Bearer"} if error.code == "unauthorized" else {}
    if error.retry_after_s is not None:
        headers["Retry-After"] = str(math.ceil(error.retry_after_s))
    return Response(Error.of(error).text(), _STATUSES.get(error.code, 400), headers, "application/json")
