"""FFmpeg's demuxers, through PyAV, for a recording that is still arriving.

A demuxer pulls its bytes, and a socket pushes them. So each runs in a thread of its own, strictly in turns with its
caller: the thread runs until it needs more bytes, and meanwhile the caller waits. No result depends on timing.
"""

import contextlib
import ctypes
import logging
import threading
from collections.abc import Iterator
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeAlias

import av
import av.logging

from streamfront.errors import AudioError
from streamfront_server.stream.preamble import has_webm_blocks

Packet: TypeAlias = "av.Packet[Any]"

_OPTIONS = {
    "probesize": "32",  # or the first packet would wait for seconds of others
    "codec_whitelist": "none",  # opens no decoder, for pictures least of all
    "fflags": "noparse+nofillin",
    "max_streams": "4",
    "indexmem": "4096",
}
_BATCH = 32
_MAX_BYTES_WITHOUT_AUDIO = 4 << 20
_SEARCH_BYTES = 1 << 16
_MAX_ALLOCATION = 32 << 20
_PATIENCE_S = 10

# A demuxer passes over damage, and says so only in FFmpeg's log. Its settings hold for the whole process.
if av.logging.get_level() is None:
    av.logging.set_level(av.logging.ERROR)
    logging.getLogger("libav").setLevel(logging.CRITICAL)
av.logging.set_skip_repeated(False)
with contextlib.suppress(OSError, AttributeError):  # a few bytes of MP4 can claim an index of gigabytes
    ctypes.CDLL(av._core.__file__).av_max_alloc(ctypes.c_size_t(_MAX_ALLOCATION))


class Track(NamedTuple):
    """What a decoder must know of a recording's first audio track."""

    codec: str
    sample_rate: int
    channels: int
    extradata: bytes | None


class _Turn(NamedTuple):
    packets: list[Packet]
    has_more: bool
    problem: str | None


class Demuxer:
    """Takes the bytes of one recording, cut anywhere, and gives its first audio track's packets. Close it."""

    def __init__(self, format: str) -> None:
        self.track: Track | None = None
        """Known by the first packet."""
        self._format = format
        self._inbox, self._outbox = SimpleQueue[bytes | None](), SimpleQueue[_Turn]()
        self._unread, self._packets = b"", list[Packet]()
        self._log: list[tuple[int, str, str]] = []
        self._ended = self._closed = False
        self._unused, self._unused_at = bytearray(), 0  # the bytes from the last packet on, and their place
        self._has_other_tracks = False
        threading.Thread(target=self._run, name="streamfront-demux", daemon=True).start()

    def packets(self, data: bytes) -> Iterator[Packet]:
        """Those that these bytes complete. No bytes mean the end, where a packet that is cut short is no damage."""
        self._unused += data
        message: bytes | None = data
        while not self._closed:
            self._inbox.put(message)
            try:
                turn, message = self._outbox.get(timeout=_PATIENCE_S), None
            except Empty:
                raise AudioError("reading it takes too long") from None
            if turn.packets and (used := (turn.packets[-1].pos or 0) - self._unused_at) > 0:
                del self._unused[:used]
                self._unused_at += used
            yield from turn.packets
            if turn.problem:
                raise AudioError(turn.problem)
            if not turn.has_more:
                return self._check_unused()

    def close(self) -> None:
        self._closed = True
        self._inbox.put(b"")

    def _check_unused(self) -> None:
        """A damaged length makes a demuxer wait for bytes, or skip them, with no complaint."""
        if len(self._unused) > _MAX_BYTES_WITHOUT_AUDIO:
            raise AudioError(f"{_MAX_BYTES_WITHOUT_AUDIO >> 20} MiB of it hold no audio")
        is_all_sound = self._format == "matroska" and not self._has_other_tracks
        if is_all_sound and has_webm_blocks(self._unused[-_SEARCH_BYTES:]):
            raise AudioError("a damaged length hides the blocks that follow")

    # The rest runs in the thread.

    def read(self, size: int) -> bytes:
        if not self._unread and not self._ended:
            self._hand_over(has_more=False)
        data, self._unread = self._unread[:size], self._unread[size:]
        return data

    def _run(self) -> None:
        self._take(self._inbox.get())
        with av.logging.Capture() as self._log:
            try:
                self._demux()
                problem = self._complaint() or "its end is followed by more bytes"
            except Exception as error:
                problem = self._complaint() or getattr(error, "strerror", None) or str(error)
        self._outbox.put(_Turn(self._packets, False, None if self._ended else problem))

    def _demux(self) -> None:
        with av.open(self, "r", self._format, container_options=_OPTIONS, metadata_errors="ignore") as container:
            if not container.streams.audio:
                raise AudioError("it has no audio track")
            if not (about := container.streams.audio[0].codec_context):
                raise AudioError("its codec is unknown")
            self._has_other_tracks = len(container.streams) > 1
            self.track = Track(about.codec.canonical_name, about.sample_rate, about.channels, about.extradata)
            for packet in container.demux(audio=0):
                if self._closed or self._complaint():
                    return
                if packet.size and not packet.is_corrupt:
                    self._packets.append(packet)
                if len(self._packets) == _BATCH:
                    self._hand_over(has_more=True)

    def _hand_over(self, has_more: bool) -> None:
        packets, self._packets = self._packets, []
        self._outbox.put(_Turn(packets, has_more, None if self._ended else self._complaint()))
        self._take(self._inbox.get())

    def _take(self, data: bytes | None) -> None:
        self._ended |= data == b""
        self._unread += data or b""

    def _complaint(self) -> str | None:
        """The first error in the demuxer's own log."""
        errors = (text for level, source, text in self._log if level <= av.logging.ERROR and self._format in source)
        if not (first := next(errors, None)):
            self._log.clear()
        return first and first.strip()
