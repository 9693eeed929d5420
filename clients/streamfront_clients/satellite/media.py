"""Audio from a URL, decoded as it arrives, within limits of size and time."""

import asyncio
import contextlib
import itertools
import time
from collections.abc import AsyncGenerator, Callable, Generator, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, cast

import aiohttp
import av
import numpy as np
from numpy.typing import NDArray

from streamfront.audio.decoding.coded import open_track
from streamfront.core.audio_format import AudioFormat
from streamfront.errors import AudioError

RATE = 48_000
PATIENCE_S = 20
"""How far a server may fall behind the pace of its audio."""

_SPARE_BYTES, _BYTES_PER_S = 16 << 20, 1_200_000  # room for a cover; 24-bit stereo at 192 kHz
_PIECE = RATE // 10
_QUICK_START = {"probesize": "4096", "analyzeduration": "1"}


async def stream(
    url: str, longest_s: float, stereo: bool, on_error: Callable[[AudioError], None]
) -> AsyncGenerator[NDArray[np.float32]]:
    """Pieces at `RATE`, up to any failure. Its message leaves the URL out, since Home Assistant's hold tokens."""
    try:
        async with contextlib.aclosing(_fetch(url, longest_s, stereo)) as pieces:
            async for piece in pieces:
                yield piece
    except AudioError as error:
        on_error(error)


async def _fetch(url: str, longest_s: float, stereo: bool) -> AsyncGenerator[NDArray[np.float32]]:
    if not url.lower().startswith(("http://", "https://")):
        raise AudioError("only http and https URLs are fetched")
    loop, thread = asyncio.get_running_loop(), ThreadPoolExecutor(1, "streamfront-media")
    body = _Body(loop)
    pieces, credit_s, began = _decoded(body, stereo), float(PATIENCE_S), time.monotonic()
    try:
        async with contextlib.AsyncExitStack() as stack:
            session = await stack.enter_async_context(aiohttp.ClientSession(timeout=aiohttp.ClientTimeout()))
            async with asyncio.timeout(credit_s):
                response = await stack.enter_async_context(session.get(url, raise_for_status=True))
            if (response.content_length or 0) > _most_bytes(longest_s):
                raise AudioError(f"it has {response.content_length:,} bytes, which is too large")
            body.content = response.content
            while True:
                async with asyncio.timeout(credit_s - (time.monotonic() - began)):
                    piece = await loop.run_in_executor(thread, next, pieces, None)
                if piece is None and not body.audio_s:
                    raise AudioError("it holds no audio")
                if piece is None:
                    return
                body.audio_s += len(piece) / RATE
                if body.audio_s > longest_s:
                    raise AudioError(f"it is longer than the limit of {longest_s:g} s")
                credit_s = min(credit_s - (time.monotonic() - began) + len(piece) / RATE, PATIENCE_S)
                yield piece
                began = time.monotonic()
    except TimeoutError:
        raise AudioError(f"its server has fallen {PATIENCE_S} s behind") from None
    except aiohttp.TooManyRedirects:
        raise AudioError("it redirects without end") from None
    except aiohttp.RedirectClientError:
        raise AudioError("it redirects to something other than an http or https URL") from None
    except aiohttp.ClientResponseError as error:
        raise AudioError(f"its server answers {error.status} {error.message:.80}") from None
    except aiohttp.InvalidURL:
        raise AudioError("its URL is malformed") from None
    except (aiohttp.ClientError, av.FFmpegError, ValueError) as error:
        raise AudioError(str(error)) from None
    finally:
        body.close()
        thread.submit(pieces.close)
        thread.shutdown(wait=False)


def _most_bytes(audio_s: float) -> float:
    return _SPARE_BYTES + _BYTES_PER_S * audio_s


class _Body:
    """A response as a file for FFmpeg's thread. It ends at a failure, since PyAV would print one and go on."""

    content: aiohttp.StreamReader

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.audio_s = 0.0
        self.failure: BaseException | None = None
        self._loop, self._bytes = loop, 0
        self._reading: Future[bytes] = Future()

    def read(self, size: int) -> bytes:
        if self._bytes > _most_bytes(self.audio_s):
            self.failure = AudioError(f"{self._bytes:,} bytes of it hold only {self.audio_s:.1f} s of audio")
        if self.failure:
            return b""
        self._reading = asyncio.run_coroutine_threadsafe(self.content.read(size), self._loop)
        if self.failure:  # it was closed meanwhile
            self._reading.cancel()
        try:
            data = self._reading.result()
        except (aiohttp.ClientError, OSError, CancelledError) as error:
            self.failure = AudioError(f"its transfer broke off ({type(error).__name__})")
            return b""
        self._bytes += len(data)
        return data

    def seekable(self) -> bool:
        return False

    def seek(self, _offset: int) -> None:
        """`open_track` rewinds it, before anything has been read."""

    def close(self) -> None:
        self.failure = AudioError("it is closed")
        self._reading.cancel()


def _decoded(body: _Body, stereo: bool) -> Generator[NDArray[np.float32]]:
    try:
        with open_track(cast(Any, body), True, None, **_QUICK_START) as track:
            frames = _frames(track)
            for _, run in itertools.groupby(frames, lambda one: (one.sample_rate, one.layout.name, one.format.name)):
                resampler = av.AudioResampler("s16", "stereo" if stereo else "mono", RATE, _PIECE)
                for frame in itertools.chain(run, [None]):
                    for piece in resampler.resample(frame):
                        yield piece.to_ndarray().reshape(-1, 1 + stereo).astype(np.float32) / np.float32(32_768)
    except AudioError as error:
        raise body.failure or error from None
    if body.failure:
        raise body.failure


def _frames(track: Any) -> Iterator[av.AudioFrame]:
    """A radio stream is joined in mid-frame, so a packet that does not decode is passed over."""
    for packet in track.container.demux(track):
        with contextlib.suppress(av.InvalidDataError):
            for frame in packet.decode():
                AudioFormat(sample_rate=frame.sample_rate)  # at 1 Hz, one frame would be resampled to gigabytes
                frame.pts = None
                yield frame
