"""What an application is told of telephone calls, and how it steers their listeners."""

from collections import deque
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from streamfront import Frames, ListenerEvent
from streamfront.protocol.controls import ListenerControls
from streamfront.protocol.listen import Command
from streamfront_server.twilio.messages import TrackName


class CallListener(ListenerControls):
    """Steers the `Listener` that hears a caller. What you ask for takes effect before the call's next packet."""

    def __init__(self) -> None:
        self._commands: deque[Command] = deque()

    def _command(self, command: Command) -> None:
        self._commands.append(command)


@dataclass(frozen=True)
class Call:
    """One side of a telephone call."""

    call_sid: str
    stream_sid: str
    track: TrackName
    parameters: Mapping[str, str]
    """The `<Parameter>`s of the TwiML, without the token."""
    ended: bool = False
    """True in the track's last callback, however the call ended."""
    offset_s: float = field(default=0.0, compare=False)
    """Add it to the times of these frames and events, for the clock that both tracks share."""
    listener: CallListener | None = field(default=None, compare=False)
    """That of the inbound track, if the application has `on_turn`."""


OnCall = Callable[[Call, Frames], Awaitable[None] | None]
OnDtmf = Callable[[Call, str, float], Awaitable[None] | None]
OnTurn = Callable[[Call, ListenerEvent], Awaitable[None] | None]


class Callbacks(NamedTuple):
    on_call: OnCall | None
    on_dtmf: OnDtmf | None
    on_turn: OnTurn | None
