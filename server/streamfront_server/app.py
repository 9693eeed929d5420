"""The application: its routes, its start and its stop."""

import asyncio
import contextlib
import functools
import gc
import importlib.util
import mimetypes
import signal
import threading
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request
from fastapi.middleware.cors import CORSMiddleware
from fastapi.responses import FileResponse, JSONResponse, Response
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.routing import WebSocketRoute
from starlette.types import Receive, Scope, Send

from streamfront import PRESETS, StreamfrontError, __version__
from streamfront.presets import DEFAULT_PRESET
from streamfront.presets.outputs import SUPPLIERS
from streamfront_server.listen.route import ListenSession
from streamfront_server.runtime.access import Guard, check_token, offered_token
from streamfront_server.runtime.connection import Connection
from streamfront_server.runtime.logs import note
from streamfront_server.runtime.refusals import as_refusal, as_response
from streamfront_server.runtime.warmup import COMPILER, warm_up
from streamfront_server.runtime.worker import Worker
from streamfront_server.settings import ServerSettings
from streamfront_server.stream.connection import SessionConnection
from streamfront_server.stream.route import StreamSession
from streamfront_server.twilio.calls import Callbacks, OnCall, OnDtmf, OnTurn
from streamfront_server.twilio.route import TwilioConnection
from streamfront_server.uploads.conversions import CleanQuery, ExtractQuery, SegmentQuery, UploadQuery
from streamfront_server.uploads.route import Upload

# Windows often maps these to text/plain, which no browser will run or draw.
_PAGE_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}


def create_app(
    settings: ServerSettings | None = None,
    *,
    on_call: OnCall | None = None,
    on_dtmf: OnDtmf | None = None,
    on_turn: OnTurn | None = None,
) -> FastAPI:
    """The service as an ASGI application. By default, its settings come from the environment.

    `on_call(call, frames)` gets the frames and events of telephone calls to `/v1/twilio`, and
    `on_dtmf(call, digit, time)` their keys. With `on_turn(call, event)`, a `Listener` hears each caller, and gives
    its events. They all run on the event loop, in order, and may be coroutine functions.

    Its lifespan warms it up. A host that does not stop it by SIGTERM should first await
    `app.state.worker.drain()`, which hands every stream its snapshot.
    """
    worker = Worker(settings or ServerSettings())

    @contextlib.asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        await worker.opening.run(warm_up)
        gc.freeze()  # the compiler leaves very many objects, and a full collection would pause every stream
        worker.ready = True
        note("started", version=__version__)
        threading.Thread(target=lambda: worker.wake_words.available, daemon=True).start()  # which logs those it lacks
        with _draining_on_signals(worker):
            yield
        await worker.drain()

    def refuse(request: Request, error: Exception) -> Response:
        refusal = as_refusal(error)
        worker.refused(refusal, request.scope)
        return as_response(refusal)

    summary = "Noise-robust speech features. Live audio goes to the WebSockets at /v1/stream and /v1/listen."
    app = FastAPI(title="streamfront", summary=summary, version=__version__, lifespan=lifespan, redoc_url=None)
    app.state.worker = worker
    app.add_exception_handler(StreamfrontError, refuse)
    if origins := worker.settings.allowed_origins:
        app.add_middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["GET", "POST"],
            allow_headers=["*"],
            expose_headers=["*"],
        )
    app.add_middleware(Guard, worker=worker)
    app.router.routes += [
        WebSocketRoute("/v1/stream", _Endpoint(SessionConnection, StreamSession, worker)),
        WebSocketRoute("/v1/listen", _Endpoint(SessionConnection, ListenSession, worker)),
        WebSocketRoute("/v1/twilio", _Endpoint(TwilioConnection, Callbacks(on_call, on_dtmf, on_turn), worker)),
    ]
    _add_uploads(app, worker)
    _add_status(app, worker)
    _add_page(app)
    return app


class _Endpoint:
    """Starlette gives an object, unlike a function, the bare ASGI calls."""

    def __init__(self, kind: Callable[..., Connection], *arguments: Any) -> None:
        self._connect = functools.partial(kind, *arguments)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._connect(scope, receive, send).run()


def _add_uploads(app: FastAPI, worker: Worker) -> None:
    @app.post("/v1/extract", openapi_extra=_described(ExtractQuery))
    async def extract() -> Response:
        """The frames of an audio file, sent as the body. Raw PCM needs `sample_rate`. Needs the token."""
        return Upload(worker, ExtractQuery)

    @app.post("/v1/clean", openapi_extra=_described(CleanQuery), responses={200: {"content": {"audio/wav": {}}}})
    async def clean() -> Response:
        """An audio file, sent as the body, cleaned as by `streamfront clean`. Needs the token."""
        return Upload(worker, CleanQuery)

    @app.post("/v1/segment", openapi_extra=_described(SegmentQuery))
    async def segment() -> Response:
        """When each utterance of an audio file starts and ends, as `streamfront segment` says. Needs the token."""
        return Upload(worker, SegmentQuery)


def _described(query: type[UploadQuery]) -> dict[str, Any]:
    """For OpenAPI, where a URL's parameter is never null or a list."""
    plain = {"outputs": {"type": "string"}, "format": {"enum": list(query.formats), "default": "json"}}
    parameters = [
        {"name": name, "in": "query", "schema": plain.get(name) or schema.get("anyOf", [schema])[0]}
        for name, schema in query.model_json_schema()["properties"].items()
    ]
    body = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
    return {"parameters": parameters, "requestBody": {"content": body}}


def _readable(app: FastAPI, path: str, **options: Any) -> Callable[[Callable[..., Any]], object]:
    """As `app.get`, for HEAD too, which is how many a load balancer and uptime monitor asks."""
    return lambda endpoint: app.head(path, include_in_schema=False)(app.get(path, **options)(endpoint))


def _add_status(app: FastAPI, worker: Worker) -> None:
    @_readable(app, "/v1/presets")
    async def presets() -> dict[str, Any]:
        """Each preset by name: its description, its own and optional outputs, and its config."""
        return {
            name: {
                "description": config.description,
                "default": name == DEFAULT_PRESET,
                "outputs": config.outputs,
                "optional_outputs": [output for output in SUPPLIERS if output not in config.outputs],
                "config": config.model_dump(mode="json"),
            }
            for name, config in PRESETS.items()
        }

    @_readable(app, "/v1/wake-words")
    def available_wake_words() -> list[str]:
        """The names of the models that `/v1/listen` takes as `wake`. It also takes any typed phrase."""
        return worker.wake_words.available

    @_readable(app, "/healthz")
    async def healthz() -> dict[str, str]:
        """The process is alive."""
        return {"status": "ok"}

    @_readable(app, "/readyz")
    async def readyz() -> Response:
        """200 when warmed up; 503 while a first start is still compiling, and once stopping."""
        status = "stopping" if not worker.ready else "compiling" if COMPILER.is_busy else "ready"
        return JSONResponse({"status": status}, 200 if status == "ready" else 503)

    @_readable(app, "/metrics", response_class=Response)
    def metrics(request: Request) -> Response:
        """Prometheus metrics, over all workers. Needs the token."""
        check_token(offered_token(request.scope), worker.settings)
        return Response(worker.metrics.exposition(), media_type=CONTENT_TYPE_LATEST)


def _add_page(app: FastAPI) -> None:
    clients = importlib.util.find_spec("streamfront_clients")
    folder = Path(clients.origin).with_name("web") if clients and clients.origin else None
    if folder and folder.is_dir():
        for suffix, media_type in (_PAGE_TYPES | {".ts": "text/plain"}).items():
            mimetypes.add_type(media_type, suffix)
        app.mount("/web", StaticFiles(directory=folder))
        for path, name in (("/", "index.html"), ("/listening", "listening.html")):
            _readable(app, path, include_in_schema=False)(_view(folder / name))


def _view(file: Path) -> Callable[[], Response]:
    return lambda: FileResponse(file)


@contextlib.contextmanager
def _draining_on_signals(worker: Worker) -> Iterator[None]:
    """Drain before the ASGI server hears of a signal, since it would close the sockets at once."""
    loop = asyncio.get_running_loop()
    in_main_thread = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGINT) if in_main_thread}
    theirs: dict[int, Any] = {number: handler for number, handler in handlers.items() if callable(handler)}

    def on_signal(number: int, _: Any) -> None:
        signal.signal(number, theirs[number])  # a second one does not wait
        drained = asyncio.run_coroutine_threadsafe(worker.drain(), loop)
        drained.add_done_callback(lambda _: theirs[number](number, None))

    for number in theirs:
        signal.signal(number, on_signal)
    try:
        yield
    finally:
        for number, handler in theirs.items():
            signal.signal(number, handler)
