"""`POST /v1/extract`. The upload and its result wait in temporary files, so memory does not grow with either."""

from __future__ import annotations

import asyncio
import contextlib
import mmap
import re
import tempfile
from collections.abc import Generator
from typing import BinaryIO, cast

from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from streamfront import ConfigError, Frames
from streamfront.audio.files import AudioFile, NotAudioError, UnsupportedFormatError
from streamfront.audio.pcm import AudioFormat, Encoding
from streamfront.errors import unknown
from streamfront.presets import DEFAULT_PRESET, preset
from streamfront.protocol import Names, ServiceError
from streamfront.settings import Settings
from streamfront.writers import FORMATS, Writer
from streamfront_server import vetting
from streamfront_server.access import check_token, offered_token
from streamfront_server.document import JsonWriter
from streamfront_server.feed import check_magnitude, slice_s
from streamfront_server.refusals import as_refusal, as_response
from streamfront_server.worker import Worker

WRITERS: dict[str, type[Writer]] = {"json": JsonWriter, **FORMATS}
_PIECE_BYTES = 1 << 18
_BLOCK_SAMPLES = 1 << 18
_TEXT_BYTES = 20  # per value


class ExtractQuery(Settings):
    preset: str = DEFAULT_PRESET
    outputs: Names = None
    format: str = "json"
    analysis_rate: int = 16_000
    channel: int | None = None
    # For raw PCM. A file's header wins over them.
    sample_rate: int | None = None
    encoding: Encoding = "s16le"
    channels: int = 1


class Extraction(Response):
    """The whole exchange, as a response, so that the upload's place is held until the last byte is sent."""

    def __init__(self, worker: Worker) -> None:
        super().__init__()
        self._worker, self._limits = worker, worker.settings
        self._about: dict[str, str] = {}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        with contextlib.ExitStack() as stack:
            try:
                check_token(offered_token(scope), self._limits)
                query = vetting.read_query(scope, ExtractQuery)
                if query.format not in WRITERS:
                    raise ServiceError("bad_request", unknown("format", query.format, WRITERS))
                preset(query.preset)  # a slip should not cost a whole upload
                stack.enter_context(self._worker.upload())
                result = cast(BinaryIO, stack.enter_context(tempfile.TemporaryFile()))
                await self._extract(Request(scope, receive), query, result)
            except ClientDisconnect:
                return
            except Exception as error:
                refusal = as_refusal(error)
                self._worker.refused(refusal, scope)
                await as_response(refusal)(scope, receive, send)
            else:
                with contextlib.suppress(TimeoutError, OSError):
                    await self._deliver(result, WRITERS[query.format].media_type, send)

    async def _extract(self, request: Request, query: ExtractQuery, result: BinaryIO) -> None:
        lane = self._worker.extracting
        with tempfile.TemporaryFile() as upload:
            await self._save(request, upload)
            steps = self._steps(upload, request.headers.get("content-type", ""), query, result)
            try:
                while await lane.run(next, steps, False):  # a block a turn, so that uploads share the lane
                    if await request.is_disconnected():
                        raise ClientDisconnect
            finally:
                await lane.run(steps.close)

    async def _save(self, request: Request, upload: BinaryIO) -> None:
        most, idle_s = self._limits.max_upload_bytes, self._limits.idle_s
        too_large = ServiceError("too_large", f"an upload may have at most {most:,} bytes")
        claimed = request.headers.get("content-length", "")
        if claimed.isdecimal() and float(claimed) > most:
            raise too_large
        try:
            async with asyncio.timeout(idle_s) as patience:
                async for piece in request.stream():
                    if upload.tell() + len(piece) > most:
                        raise too_large
                    await self._worker.extracting.run(upload.write, piece)
                    patience.reschedule(asyncio.get_running_loop().time() + idle_s)
        except TimeoutError:
            raise ServiceError("idle", f"the upload stalled for {idle_s:g} s", 0) from None

    def _steps(self, upload: BinaryIO, content_type: str, query: ExtractQuery, result: BinaryIO) -> Generator[bool]:
        limits, kind = self._limits, WRITERS[query.format]
        upload.seek(0)
        if content_type.lower().startswith("multipart/"):
            _narrow_to_file_part(upload, content_type)
        with _open(upload, query) as file, contextlib.ExitStack() as stack:
            try:
                audio = AudioFormat(sample_rate=file.sample_rate, channels=file.channels)
                audio = audio.but(analysis_rate=query.analysis_rate, channel=query.channel)
            except ConfigError as error:
                raise ServiceError("bad_request", str(error)) from None
            vetted = vetting.build(preset(query.preset), query.outputs, audio, limits)
            pipe, writer = vetted.pipe, kind(result, "audio")
            stack.callback(writer.release)
            seconds = 0.0

            def write(frames: Frames) -> None:
                size = (frames.start + len(frames)) * frames.layout.width * (_TEXT_BYTES if kind.text else 4)
                vetting.within(size, limits, "max_result_bytes", "the result's size in bytes", "too_large")
                writer.write(frames)

            length = min(int(slice_s(vetted, kind.text) * file.sample_rate), _BLOCK_SAMPLES // file.channels)
            vetting.within(file.duration_s or 0, limits, "max_upload_s", "the audio's length", "too_large")
            for block in file.blocks(max(length, 1)):  # a header may claim less than the file holds
                seconds += len(block) / file.sample_rate
                vetting.within(round(seconds, 6), limits, "max_upload_s", "the audio's length so far", "too_large")
                check_magnitude(block, limits.max_magnitude)
                write(pipe.push(block))
                self._worker.metrics.audio.inc(len(block) / file.sample_rate)
                yield True
            write(pipe.flush())
            writer.finish()
            if file.warning:
                self._about["streamfront-warning"] = file.warning

    async def _deliver(self, result: BinaryIO, media_type: str, send: Send) -> None:
        headers = {"content-type": media_type, "content-length": str(result.tell()), **self._about}
        raw = [(name.encode(), value.encode("ascii", "replace")) for name, value in headers.items()]
        await send({"type": "http.response.start", "status": 200, "headers": raw})
        result.seek(0)
        more = True
        while more:
            piece = await self._worker.extracting.run(result.read, _PIECE_BYTES)
            more = len(piece) == _PIECE_BYTES
            async with asyncio.timeout(self._limits.idle_s):
                await send({"type": "http.response.body", "body": piece, "more_body": more})


def _open(upload: BinaryIO, query: ExtractQuery) -> AudioFile:
    try:
        rate = query.sample_rate
        raw = None if rate is None else AudioFormat(sample_rate=rate, encoding=query.encoding, channels=query.channels)
        return AudioFile(upload, raw=raw, name="the upload")
    except ConfigError as error:
        raise ServiceError("bad_request", str(error)) from None
    except (NotAudioError, UnsupportedFormatError) as error:
        raise ServiceError("unsupported_audio", str(error).replace("its sample rate", "its sample_rate")) from None


def _narrow_to_file_part(upload: BinaryIO, content_type: str) -> None:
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
