"""The client of `/v1/stream` for asyncio. It gives the library's `Frames`, and survives the loss of a server."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from streamfront import Event, Frames, load_config, protocol
from streamfront.core.frames import Layout
from streamfront.presets import is_preset_name
from streamfront.protocol import Ready, ServiceError
from streamfront_clients.remote.connection import Address
from streamfront_clients.remote.resuming import ResumingClient

_ADJUSTMENTS = "max_attenuation_db", "level_dbfs", "endpoint_on", "pause_ms"


class AsyncClient(ResumingClient[Frames]):
    """One stream through a server.

        async with AsyncClient("ws://127.0.0.1:8000", "robust-2", sample_rate=48_000) as client:
            async for frames in client.stream(chunks):
                ...

    After a stop, a crash or a cut connection it resumes, with no frame or event lost or repeated.

    Args:
        url: The server's address, or a stream's whole URL.
        config: A preset's name, or anything else that `Pipeline` takes.
        token: The server's token, if it has one.
        proxy: An HTTP or SOCKS proxy's URL, or `None` for none. By default the system's is used,
            except for a server on this machine.
        buffer_s: How much audio is kept for resuming. A faster source waits for room.
        retry_s: How long to try to resume before giving up.
        options: `Pipeline`'s. Audio travels as float32: the mix or an array's microphones, and any reference. If you
            name an `encoding` and no `echo`, it travels as it is, and must be bytes or arrays of that type.
    """

    _new_events: tuple[Event, ...] = ()

    @functools.cached_property
    def _layout(self) -> Layout:
        ready: Ready = self.ready
        return ready.layout()

    def _locate(self, url: str, config: Any, token: str | None, proxy: str | bool | None, options: Any) -> Address:
        is_named = config is None or is_preset_name(config)  # the server may have presets that this library lacks
        options = {**options, "preset": config if is_named else None, "format": "binary"}
        address = Address.of(url, "stream", options, token, proxy)
        if is_named:
            return address
        config, outputs = load_config(config), address.query.outputs
        if any(getattr(address.query, name) is not None for name in _ADJUSTMENTS):
            config, outputs = address.query.adjusted(config, outputs), None
        configure = protocol.Configure(config=config.model_dump(mode="json"), outputs=outputs)
        in_the_config = dict.fromkeys(["outputs", *_ADJUSTMENTS])  # in the URL, they would be for its default preset
        return replace(address, query=address.query.model_copy(update=in_the_config), configure=configure)

    def _take(self, message: Any) -> Frames | None:
        if isinstance(message, bytes):
            return self._new_part(protocol.frames_from_binary(message, self._layout)[0])
        if isinstance(message, protocol.EventMessage) and self._replay.is_new_event():
            self._new_events += (Event(message.type, message.time),)
        elif isinstance(message, Ready):
            self._carrier.ready = message
        return self._new_part(self._joined([])) if isinstance(message, protocol.Done) else None

    def _new_part(self, frames: Frames) -> Frames | None:
        """`frames` without those that have come before, and with the new events that preceded them."""
        repeated = self._replay.frames_had - frames.start
        if repeated < 0:
            raise ServiceError(
                "bad_message", f"the server skipped from frame {self._replay.frames_had} to {frames.start}"
            )
        block = np.concatenate([frames[name][repeated:].ravel() for name in frames]) if repeated else frames.block
        part = Frames(frames.layout, block, self._replay.frames_had, [*self._new_events])
        self._replay.frames_had += len(part)
        self._new_events = ()
        return part if len(part) or part.events else None

    def _joined(self, runs: list[Frames]) -> Frames:
        return (
            Frames.concatenate(runs) if runs else Frames(self._layout, np.empty(0, np.float32), self._replay.frames_had)
        )
