"""Admits the clients that have the key, keeps their connections alive, and knows which of them gets the voice."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable
from typing import Any

from aioesphomeapi import api_pb2 as api

from streamfront import __version__
from streamfront_clients.satellite.link import Link, ProtocolError
from streamfront_clients.satellite.storage import Identity

log = logging.getLogger("streamfront.satellite")

_API_VERSION = {"api_version_major": 1, "api_version_minor": 12}
_MOST_STRANGERS, _HANDSHAKE_S = 32, 5
_PING_S, _SILENCE_S = 20, 60
_ANSWER_S = 1  # for the client that has the voice to show that it is alive, when another asks for it
_BETWEEN_REFUSALS_S = 10  # in the log


class Server:
    """`handle` is given each message that is not about the connection. `on_voice` is told when `voice` changes."""

    def __init__(
        self,
        key: bytes,
        identity: Identity,
        handle: Callable[[Link, Any], Awaitable[None]],
        on_voice: Callable[[Link | None], None],
    ) -> None:
        self._key, self._identity, self._handle, self._on_voice = key, identity, handle, on_voice
        self._strangers: list[Link] = []
        self._heard_at: dict[Link, float] = {}
        self._subscribers: list[Link] = []
        self._watchers: set[Link] = set()
        self._refused_at = -math.inf

    @property
    def voice(self) -> Link | None:
        """The first subscriber that still answers. No other client hears the microphone."""
        return next(iter(self._subscribers), None)

    def publish(self, state: Any) -> None:
        """Send an entity's state to the clients that have asked for states."""
        for link in self._watchers:
            link.send(state)

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """One connection, to its end."""
        link = Link(reader, writer)
        try:
            message = await self._admit(link)
            self._heard_at[link] = time.monotonic()
            self._keep_alive(link)
            while not isinstance(message, api.DisconnectRequest | api.DisconnectResponse):
                await self._answer(link, message)
                async with asyncio.timeout(_SILENCE_S):
                    message = await link.receive()
                self._heard_at[link] = time.monotonic()
            link.send(api.DisconnectResponse())
        except ProtocolError as error:
            if time.monotonic() - self._refused_at > _BETWEEN_REFUSALS_S:
                self._refused_at = time.monotonic()
                log.warning("%s is refused: %s", link.address, error)
        except (OSError, EOFError):
            pass
        finally:
            link.close()
            self._heard_at.pop(link, None)
            self._watchers.discard(link)
            self._set_subscribers([one for one in self._subscribers if one is not link])

    async def close(self) -> None:
        """Take leave, so that Home Assistant logs no error."""
        for link in self._heard_at:
            link.send(api.DisconnectRequest())
        for link in (*self._strangers, *self._heard_at):
            link.close()
        while self._strangers or self._heard_at:
            await asyncio.sleep(0.01)

    async def _admit(self, link: Link) -> Any:
        """Gives the first message, which is the proof of the key: a handshake alone could be a replay."""
        self._strangers.append(link)
        for oldest in self._strangers[:-_MOST_STRANGERS]:  # so that idle peers cannot lock Home Assistant out
            oldest.close()
        try:
            async with asyncio.timeout(_HANDSHAKE_S):
                await link.shake_hands(self._key, self._identity.node, self._identity.mac)
                return await link.receive()
        finally:
            self._strangers.remove(link)

    async def _answer(self, link: Link, message: Any) -> None:
        match message:
            case api.HelloRequest():
                about = f"streamfront {__version__}"
                link.send(api.HelloResponse(**_API_VERSION, name=self._identity.node, server_info=about))
            case api.AuthenticationRequest():
                link.send(api.AuthenticationResponse())
            case api.PingRequest():
                link.send(api.PingResponse())
            case api.SubscribeVoiceAssistantRequest(subscribe=False):
                self._set_subscribers([one for one in self._subscribers if one is not link])
            case api.SubscribeVoiceAssistantRequest():
                for earlier in self._subscribers:  # after a cut network, that may be this client's dead connection
                    earlier.send(api.PingRequest())
                    asyncio.get_running_loop().call_later(_ANSWER_S, self._demote, earlier, time.monotonic())
                self._set_subscribers([*dict.fromkeys([*self._subscribers, link])])
            case _:
                if isinstance(message, api.SubscribeStatesRequest):
                    self._watchers.add(link)
                await self._handle(link, message)

    def _keep_alive(self, link: Link) -> None:
        if link in self._heard_at:
            if time.monotonic() - self._heard_at[link] > _PING_S / 2:
                link.send(api.PingRequest())
            asyncio.get_running_loop().call_later(_PING_S, self._keep_alive, link)

    def _demote(self, link: Link, asked_at: float) -> None:
        if self._heard_at.get(link, math.inf) < asked_at:
            self._set_subscribers(sorted(self._subscribers, key=lambda one: one is link))

    def _set_subscribers(self, subscribers: list[Link]) -> None:
        before, self._subscribers = self.voice, subscribers
        if self.voice is not before:
            self._on_voice(self.voice)
