"""From the library's errors to the service's typed ones."""

import errno
import logging
import math

from starlette.responses import Response

from streamfront.errors import AudioError, ConfigError, MissingExtraError, SnapshotError
from streamfront.protocol import Error, ServiceError

log = logging.getLogger("streamfront.server")

_CODES = {
    SnapshotError: "bad_snapshot",
    AudioError: "bad_audio",
    ConfigError: "bad_config",
    MissingExtraError: "bad_config",
}
_STATUSES = {
    "unauthorized": 401,
    "forbidden": 403,
    "idle": 408,
    "too_large": 413,
    "unsupported_audio": 415,
    "internal": 500,
    "busy": 503,
    "restarting": 503,
    "storage_full": 507,
}
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def as_refusal(error: Exception) -> ServiceError:
    """What to tell the client. A fault of our own is logged, and its details stay here."""
    if cause := _lack_of_room(error):
        return ServiceError("storage_full", f"the server's temporary folder has no room for this: {cause}")
    if isinstance(error, ServiceError):
        return error
    for kind, code in _CODES.items():
        if isinstance(error, kind):
            return ServiceError(code, str(error))
    log.error("internal error", exc_info=error)
    return ServiceError("internal", "the server failed; its log has the cause")


def _lack_of_room(error: BaseException | None) -> str | None:
    """The library reports a failed copy as audio that cannot be read, with the true cause behind it."""
    while error:
        if isinstance(error, OSError) and (error.errno in _NO_ROOM or "No usable temporary" in str(error)):
            return str(error.strerror).partition(" in [")[0]
        error = error.__context__
    return None


def as_response(error: ServiceError) -> Response:
    headers = {"WWW-Authenticate": "Bearer"} if error.code == "unauthorized" else {}
    if error.retry_after_s is not None:
        headers["Retry-After"] = str(math.ceil(error.retry_after_s))
    return Response(Error.of(error).text(), _STATUSES.get(error.code, 400), headers, "application/json")
