"""The service's wire protocol, which docs/reference/protocol.md describes.

The names here are those of `/v1/stream`. `listen` has those that differ on `/v1/listen`.
"""

from streamfront.protocol.messages import *  # noqa: F403
from streamfront.protocol.stream import *  # noqa: F403
