"""All that the turn taker remembers. Positions are counted in frames, and a snapshot stores the fields by name."""

from dataclasses import dataclass, field
from typing import Literal

Call = Literal["wake", "sleep", "start", "end", "reply", "announcement", "reply_over"]
Playing = Literal["reply", "announcement"] | None


@dataclass
class Turn:
    """An open turn: one or more bursts of speech, with pauses between."""

    first: int
    """Where its audio begins."""
    start: int
    """Where its speech begins. In a revision, both are those of the request that it revises."""
    onset: int
    """Where its own first burst begins."""
    end: int
    """Where its last finished burst ends."""
    faded: int = 0
    """Where that had died away, which is a little earlier."""
    burst: int | None = None
    """Where the burst that is going on began."""
    accepted: bool = False
    """The turn is known to hold speech, and not only a click."""
    backchannel: bool = False
    """So far it is only a short word over a reply, such as "mm hmm"."""
    interrupted: bool = False
    revises: bool = False
    held: bool = False
    """A push-to-talk button is down, so no pause ends it."""
    offered_to: int | None = None
    """Where the audio of its `turn_pause` ends, while nothing has been said since."""


@dataclass
class State:
    turn: Turn | None = None
    awake: bool = False
    idle_since: int = 0
    """Where the wake word, the last request or the last reply ended. The time for a follow-up runs from here."""
    awaits_request: bool = False
    """It was woken, and no request has followed yet."""
    reply_since: int | None = None
    """Where the reply that is playing began."""
    unanswered: bool = False
    """No reply has begun since the last request."""
    reply_is_late: bool = False
    """The reply began after the sleep, and so wakes it as it ends."""
    last_request: tuple[int, int, int] | None = None
    """While it can be revised: its `first`, its `start`, and the position of its `turn_end`."""
    word_end: int | None = None
    """Where the wake word is thought to end, until a turn has followed it."""
    woken_at: int | None = None
    """Where the last wake word ended."""
    woken_dbfs: float = -200
    """Its level."""
    command: tuple[int, int] | None = None
    """A turn that lies between these holds no more than the last command."""
    played_at: int | None = None
    """Where the device last played something."""
    speech_since: int | None = None
    """Where the speech that the endpointer hears began."""
    speech_ended: int = 0
    """Where the last such speech ended."""
    fragment: tuple[int, int] | None = None
    """The last sound that was dropped as too short or no speech. Speech that follows it closely takes its audio."""
    used_until: int = 0
    """No turn's audio begins before this, since that belongs to an earlier request or to a wake word."""
    sent_until: int = 0
    """Where the last `turn_audio` ended."""
    ignoring: bool = False
    """The speech that is going on has been reported as somebody else's."""
    tail_from: int | None = None
    """Where a wake word ended, or the program ended a turn. What fades away after that starts no turn."""
    haste: int = 0
    """How much sooner a turn ends. A stream that 0.3.0 began keeps the shorter pause that it had."""
    last_event: int = 0
    calls: list[tuple[Call, int]] = field(default_factory=list)
    """What the program has asked for, and how far the input had come by then."""
