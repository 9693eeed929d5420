"""Carries a stream's audio and commands to the service, and over to another connection whenever one breaks."""

import asyncio
import contextlib
import random
import time
from collections.abc import Callable
from typing import Any

from websockets.exceptions import ConnectionClosed

from streamfront import protocol
from streamfront.protocol import ServiceError
from streamfront_clients.remote.connection import Address, log, plainly
from streamfront_clients.remote.resume_buffer import Replay

_MESSAGE_BYTES = 1 << 16
_FIRST_WAIT_S, _LONGEST_WAIT_S = 0.05, 2.0


class Carrier:
    """Sends what is added to `replay`, and asks for a snapshot after every `snapshot_bytes` of it."""

    def __init__(self, address: Address, replay: Replay, snapshot_bytes: int, retry_s: float) -> None:
        self._address, self._replay, self._snapshot_bytes, self._retry_s = address, replay, snapshot_bytes, retry_s
        self.resumed, self.done = 0, False
        self.lost_at: float | None = None
        """When the stream last stopped making progress, if it has not made any since."""

    async def connect(self) -> None:
        self.socket, self.ready = await self._address.open(self._replay.snapshot)
        self._replay.rewind()

    async def run(self, take: Callable[[Any], bool]) -> None:
        """Until the stream is done. `take` is given each message, and says whether that brought anything new."""
        wait_s = _FIRST_WAIT_S
        while loss := await self._converse(take):
            if self.lost_at is None:
                self.lost_at, wait_s = time.monotonic(), _FIRST_WAIT_S
                log.warning("%s; resuming the stream", loss)
            wait_s = await self._reconnect(loss, self.lost_at, wait_s)
            self.resumed += 1
            log.info("the stream has resumed")

    async def _reconnect(self, loss: ServiceError, lost_at: float, wait_s: float) -> float:
        while (left_s := lost_at + self._retry_s - time.monotonic()) > 0:
            await asyncio.sleep(min(max(wait_s * random.uniform(0.5, 1), loss.retry_after_s or 0), left_s))
            wait_s = min(2 * wait_s, _LONGEST_WAIT_S)
            self._replay.notify()
            try:
                await self.connect()
                return wait_s
            except ServiceError as error:
                if error.retry_after_s is None:
                    raise
                loss = error
        raise ServiceError(
            "unreachable", f"could not resume within {self._retry_s:g} s: {loss}; {self._replay.reached}"
        )

    async def _converse(self, take: Callable[[Any], bool]) -> ServiceError | None:
        """Send and read until the stream is done, or else give the reason to resume."""
        sending = asyncio.create_task(self._transmit())
        try:
            while not self.done:
                message = self._address.read(await self.socket.recv(), self.ready.events)
                if is_snapshot := isinstance(message, protocol.Snapshot):
                    self._replay.keep(message)
                if is_snapshot or take(message):
                    self.lost_at = None
                self.done = isinstance(message, protocol.Done)
                self._replay.notify()
        except ConnectionClosed as closed:
            return ServiceError("unreachable", plainly(closed), 0)
        except ServiceError as error:
            if error.retry_after_s is None:
                raise
            self.socket.transport.abort()
            return error
        finally:
            sending.cancel()
        return None

    async def _transmit(self) -> None:
        """Send the audio from the snapshot on, with each command at the byte where it was given."""
        replay, socket = self._replay, self.socket
        sent = asked = replay.audio_start
        obeyed = replay.commands_start
        most = min(_MESSAGE_BYTES, self.ready.max_message_bytes, self._snapshot_bytes)

        def has_more() -> bool:
            return sent < replay.audio_end or replay.command(obeyed) is not None

        with contextlib.suppress(ConnectionClosed):
            while has_more() or not replay.ended:
                position, command = replay.command(obeyed) or (replay.audio_end, None)
                if sent < position:
                    sent += len(piece := replay.audio_from(sent, min(most, position - sent)))
                    await socket.send(piece)
                    if sent - asked >= self._snapshot_bytes:
                        asked = sent
                        await socket.send(protocol.SnapshotRequest().text())
                elif command:
                    obeyed += 1
                    await socket.send(command)
                else:
                    try:
                        async with asyncio.timeout(self.ready.idle_s / 3):
                            while not has_more() and not replay.ended:
                                await replay.changed.wait()
                    except TimeoutError:
                        await socket.send(protocol.Keepalive().text())
                        self.lost_at = None
            await socket.send(protocol.End().text())
