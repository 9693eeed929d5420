"""A reply or an announcement on its way to the loudspeaker, and how much of it was heard."""

import bisect
import math
import threading
from collections.abc import Generator
from typing import Any, Literal, Self

from streamfront.audio.devices.feed import POLL_S, Feed
from streamfront.audio.replies import Replies
from streamfront.core.audio_format import AudioFormat
from streamfront.utterance import Utterance

Outcome = Literal["played", "interrupted", "revised", "failed"]
Kind = Literal["reply", "announcement", "question"]


class Reply:
    """What `Conversation.say` and `announce` give. `wait` for it, or `await` it, to learn how it ended."""

    def __init__(self, request: Utterance | None, sample_rate: int, kind: Kind = "reply", stereo: bool = False) -> None:
        self.request = request
        """The request that it answers, if any."""
        self.outcome: Outcome | None = None
        """`None` until it is over. Then `played`; `interrupted`; `revised`, if its request was; or `failed`."""
        self.heard_s = 0.0
        """How much of it has left the loudspeaker, in seconds."""
        self._kind, self._rate = kind, AudioFormat(sample_rate=sample_rate).sample_rate
        self._ends: list[int] = []
        self._feed = Feed(self._rate, Replies(self._rate, math.inf, stereo), self._fail, self._ends.append)
        self._error: BaseException | None = None
        self._has_begun = False
        self._over = threading.Event()

    @property
    def pieces_heard(self) -> int:
        """How many of its pieces were heard to their end. With a sentence to a piece, that trims a history."""
        return bisect.bisect_right(self._ends, round(self.heard_s * self._rate))

    def wait(self, timeout: float | None = None) -> Self:
        """Block until it is over, or for at most `timeout` seconds. A synthesiser's or a device's error is raised."""
        self._over.wait(timeout)
        self._raise()
        return self

    def __await__(self) -> Generator[Any, None, Self]:
        import asyncio

        while not self._over.is_set():
            yield from asyncio.sleep(POLL_S).__await__()
        return self.wait()

    def __repr__(self) -> str:
        return f"<Reply {self.outcome or 'under way'}: {self.heard_s:.2f} s and {self.pieces_heard} pieces heard>"

    def _fail(self, error: BaseException | None) -> None:
        self._error = self._error or error

    def _finish(self, outcome: Outcome) -> None:
        self._feed.cancel()
        self._feed.pieces.clear()
        self.outcome = "failed" if self._error else outcome
        self._over.set()

    def _raise(self) -> None:
        if self.outcome and (error := self._error):
            self._error = None
            raise error
