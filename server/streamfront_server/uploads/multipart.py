"""An upload that came as a form, as `curl -F` and a browser send one."""

import mmap
import re
from typing import BinaryIO

from streamfront.protocol import ServiceError

_PIECE_BYTES = 1 << 18


def narrow_to_file_part(upload: BinaryIO, content_type: str) -> None:
    """Leave `upload` at the start of a form's one part, and cut it off at that part's end."""
    named = re.search(r'boundary="?([^";]{1,70})', content_type, re.IGNORECASE)
    opening = named and re.match(rb"--%s\r\n.*?\r\n\r\n" % re.escape(named[1].encode()), upload.read(8192), re.DOTALL)
    if not named or not opening:
        raise ServiceError("bad_request", "the form is malformed; send the audio file as the request's body")
    delimiter = b"\r\n--" + named[1].encode()
    with mmap.mmap(upload.fileno(), 0, access=mmap.ACCESS_READ) as form:
        end = at = opening.end()
        while at < len(form) and (end := form.find(delimiter, at, at + _PIECE_BYTES + len(delimiter))) < 0:
            at += _PIECE_BYTES  # in pieces, since a search holds the GIL
        is_last = end >= 0 and form[end + len(delimiter) : end + len(delimiter) + 2] == b"--"
    if not is_last:
        raise ServiceError("bad_request", "the form must hold one file and nothing else; settings go in the URL")
    upload.truncate(end)
    upload.seek(opening.end())
