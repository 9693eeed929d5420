"""One upload, from its first byte to its answer's last. It and its result wait in temporary files, not in memory."""

import asyncio
import contextlib
import math
import tempfile
from collections.abc import AsyncGenerator, Callable
from time import perf_counter
from typing import Any, BinaryIO, TypeVar, cast

from starlette.datastructures import UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from streamfront import ConfigError
from streamfront.audio.decoding.files import AudioFile
from streamfront.audio.decoding.problems import NotAudioError, UnsupportedFormatError
from streamfront.protocol import ServiceError
from streamfront_server.runtime import limits
from streamfront_server.runtime.access import check_token, offered_token
from streamfront_server.runtime.http import GRACE_S
from streamfront_server.runtime.logs import note
from streamfront_server.runtime.refusals import as_refusal, as_response
from streamfront_server.runtime.warmup import NotCompiled
from streamfront_server.runtime.worker import ThreadPool, Worker, client_of
from streamfront_server.stream.audio_input import check_magnitude
from streamfront_server.uploads.conversions import Conversion, UploadQuery
from streamfront_server.uploads.decoder import Leash

T = TypeVar("T")

_PIECE_BYTES = 1 << 18
_BLOCK_SAMPLES = 1 << 18


class Upload(Response):
    """The whole exchange, as a response, so that the upload's place is held until the last byte is sent."""

    def __init__(self, worker: Worker, kind: type[UploadQuery]) -> None:
        super().__init__()
        self._worker, self._settings, self._kind = worker, worker.settings, kind
        self._decoder = Leash(
            memory_bytes=self._settings.max_decoder_bytes, cpu_s=math.ceil(self._settings.max_decode_s) + 1
        )
        self._about: dict[str, str] = {}
        self._audio_s = self._decoding_s = 0.0
        self._answering = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began = perf_counter()
        try:
            check_token(offered_token(scope), self._settings)
            query = limits.read_query(scope, self._kind)
            query.check()
            async with self._worker.upload():
                with cast(BinaryIO, tempfile.TemporaryFile()) as result:
                    await self._convert(Request(scope, receive), query, result)
                    await self._deliver(result, send)
        except ClientDisconnect:
            pass
        except Exception as error:
            refusal = as_refusal(error)
            self._worker.refused(refusal, scope)
            if self._answering:
                await _await_cut(receive)
            else:
                await as_response(refusal)(scope, receive, send)
        else:
            lasted = {"open_s": round(perf_counter() - began, 3), "audio_s": round(self._audio_s, 3)}
            note("upload", path=scope["path"], client=client_of(scope), **lasted)

    async def _convert(self, request: Request, query: UploadQuery, result: BinaryIO) -> None:
        with contextlib.ExitStack() as stack:
            file = await self._decode(_open, await self._saved(request, stack), query, self._decoder, stack)
            limits.within(file.channels, self._settings, "max_channels", "channels")
            conversion = await self._start(query, file, result, stack)
            self._check_length(file.duration_s or 0, conversion, "")
            length = min(int(conversion.slice_s * file.sample_rate), _BLOCK_SAMPLES // file.channels)
            try:
                blocks = query.blocks(file, max(length, 1))
            except ConfigError as error:
                raise ServiceError("bad_request", str(error)) from None
            while (block := await self._decode(next, blocks, None)) is not None:  # a block a turn, to share the lanes
                self._audio_s += len(block) / file.sample_rate
                self._check_length(self._audio_s, conversion, " so far")  # a header may claim less than it holds
                check_magnitude(block, self._settings.max_magnitude)
                await self._run(self._worker.extracting, conversion.push, block)
                self._worker.metrics.audio.inc(len(block) / file.sample_rate)
                if await request.is_disconnected():
                    raise ClientDisconnect
            steps = iter(conversion.last_steps)
            while await self._run(self._worker.extracting, next, steps, steps) is not steps:
                if await request.is_disconnected():
                    raise ClientDisconnect
            await self._run(self._worker.extracting, stack.close)
        self._about["content-type"] = conversion.media_type
        if file.warning:
            self._about["streamfront-warning"] = file.warning

    async def _start(
        self, query: UploadQuery, file: AudioFile, result: BinaryIO, stack: contextlib.ExitStack
    ) -> Conversion:
        while True:
            try:
                work = query.start(file, result, self._settings)
                return await self._run(self._worker.extracting, stack.enter_context, work)
            except NotCompiled as cold:
                async for _ in cold.countdown():
                    pass

    async def _saved(self, request: Request, stack: contextlib.ExitStack) -> BinaryIO:
        """The body, or the one file of a form, as `curl -F` and a browser send one."""
        if not request.headers.get("content-type", "").lower().startswith("multipart/"):
            upload = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            async for piece in self._body(request):
                await self._run(self._worker.extracting, upload.write, piece)
            return upload
        with contextlib.suppress(MultiPartException, ValueError):
            form = await MultiPartParser(request.headers, self._body(request), max_files=1, max_fields=0).parse()
            for part in (part for part in form.values() if isinstance(part, UploadFile)):
                return stack.enter_context(part.file)
        raise ServiceError("bad_request", "the form must hold one file and nothing else; settings go in the URL")

    async def _body(self, request: Request) -> AsyncGenerator[bytes]:
        """Each byte buys time at the least rate, and at most `idle_s` can be saved up."""
        most, idle_s, rate = self._settings.max_upload_bytes, self._settings.idle_s, self._settings.min_upload_rate
        too_large = ServiceError("too_large", f"an upload may have at most {most:,} bytes")
        claimed = request.headers.get("content-length", "")
        if claimed.isdecimal() and float(claimed) > most:
            raise too_large
        now = asyncio.get_running_loop().time
        deadline, pieces, size = now() + idle_s, request.stream(), 0
        while True:
            try:
                async with asyncio.timeout_at(deadline):
                    piece = await anext(pieces, None)
            except TimeoutError:
                slow = f"the upload stalled for {idle_s:g} s, or fell that far behind {rate:,g} bytes a second"
                raise ServiceError("idle", slow, 0) from None
            if piece is None:
                return
            if (size := size + len(piece)) > most:
                raise too_large
            left_s = min(deadline - now() + len(piece) / rate, idle_s)
            yield piece
            deadline = now() + left_s

    def _check_length(self, seconds: float, conversion: Conversion, so_far: str) -> None:
        settings, size = self._settings, round(seconds * conversion.bytes_per_s)
        limits.within(round(seconds, 6), settings, "max_upload_s", f"the audio's length{so_far}", "too_large")
        limits.within(size, settings, "max_result_bytes", f"the result's size in bytes{so_far}", "too_large")

    async def _decode(self, function: Callable[..., T], *arguments: Any) -> T:
        """A step of decoding, within what is left of the time for it."""
        began, most = perf_counter(), self._settings.max_decode_s
        try:
            async with asyncio.timeout(most - self._decoding_s):
                return await self._run(self._worker.decoding, function, *arguments)
        except TimeoutError:
            raise ServiceError("too_large", f"decoding it takes over this server's max_decode_s, {most:g}") from None
        finally:
            self._decoding_s += perf_counter() - began

    async def _run(self, pool: ThreadPool, function: Callable[..., T], *arguments: Any) -> T:
        """If the wait is cut short, the step is hurried to its end first, since it uses files that will be closed."""
        step = asyncio.ensure_future(pool.run(function, *arguments))
        try:
            return await asyncio.shield(step)
        except asyncio.CancelledError:
            self._decoder.stop()
            await asyncio.gather(step, return_exceptions=True)
            raise

    async def _deliver(self, result: BinaryIO, send: Send) -> None:
        headers = {"content-length": str(result.tell()), **self._about}
        raw = [(name.encode(), value.encode("ascii", "replace")) for name, value in headers.items()]
        result.seek(0)  # which writes the last of it, and so may find the disk full
        self._answering = more = True
        try:
            await send({"type": "http.response.start", "status": 200, "headers": raw})
            while more:
                piece = await self._run(self._worker.extracting, result.read, _PIECE_BYTES)
                more = len(piece) == _PIECE_BYTES
                async with asyncio.timeout(self._settings.idle_s):
                    await send({"type": "http.response.body", "body": piece, "more_body": more})
        except TimeoutError:
            raise ServiceError("idle", f"the answer was not read for {self._settings.idle_s:g} s", 0) from None
        except OSError:
            raise ClientDisconnect from None


async def _await_cut(receive: Receive) -> None:
    """To leave an answer unfinished is an error in ASGI, unless the connection has gone."""
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(4 * GRACE_S):
            while (await receive())["type"] != "http.disconnect":
                pass


def _open(upload: BinaryIO, query: UploadQuery, decoder: Leash, stack: contextlib.ExitStack) -> AudioFile:
    upload.seek(0)
    try:
        return stack.enter_context(
            AudioFile(upload, raw=query.raw, name="the upload", track=query.track, leash=decoder)
        )
    except (NotAudioError, UnsupportedFormatError) as error:
        raise ServiceError("unsupported_audio", str(error).replace("its sample rate", "its sample_rate")) from None
