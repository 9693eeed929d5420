"""A reply on its way from a synthesiser to the loudspeaker, and how much of it was heard."""

import bisect
import threading
from collections import deque
from collections.abc import AsyncIterable, Generator, Iterable
from numbers import Real
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.devices.track import LIMIT_S
from streamfront.audio.pcm import Chunk
from streamfront.audio.replies import Replies
from streamfront.core.audio_format import AudioFormat
from streamfront.errors import AudioError
from streamfront.utterance import Utterance

Speech = Chunk | Iterable[Chunk] | AsyncIterable[Chunk]
Outcome = Literal["played", "interrupted", "revised", "failed"]

POLL_S = 0.02

_AHEAD_S = 30  # how far a synthesiser may run ahead of the loudspeaker


class Reply:
    """What `Conversation.say` gives. `wait` for it, or `await` it, to learn how it ended."""

    def __init__(self, request: Utterance | None, sample_rate: int) -> None:
        self.request = request
        """The request that it answers, if any."""
        self.outcome: Outcome | None = None
        """`None` until it is over. Then `played`; `interrupted`; `revised`, if its request was; or `failed`."""
        self.heard_s = 0.0
        """How much of it has left the loudspeaker, in seconds."""
        self._rate = AudioFormat(sample_rate=sample_rate).sample_rate
        self._decoder = Replies(self._rate, LIMIT_S)
        self._pieces: deque[NDArray[np.float32]] = deque()
        self._ends_s: list[float] = []
        self._given_s = 0.0  # to the loudspeaker
        self._is_complete = False
        self._error: BaseException | None = None
        self._over = threading.Event()

    @property
    def pieces_heard(self) -> int:
        """How many of its pieces were heard to their end. With a sentence to a piece, that trims a history."""
        return bisect.bisect_right(self._ends_s, self.heard_s + 1e-6)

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

    def _fill(self, speech: Any) -> None:
        """Take a whole reply now. Pieces are taken as they come: in a thread, or in a task if they are async."""
        is_samples = isinstance(speech, list | tuple) and all(isinstance(sample, Real) for sample in speech[:1])
        if isinstance(speech, str):
            raise AudioError("a reply is audio, and not text; give it to a synthesiser first")
        if isinstance(speech, AsyncIterable):
            import asyncio

            self._task = asyncio.get_running_loop().create_task(self._take_async(speech))
        elif is_samples or isinstance(speech, bytes | bytearray | memoryview) or hasattr(speech, "__array__"):
            self._add(speech)
            self._is_complete = True
        elif isinstance(speech, Iterable):
            threading.Thread(target=self._take, args=(speech,), name="streamfront-reply", daemon=True).start()
        else:
            raise AudioError(f"a reply is an array, bytes, or an iterable of those, not {type(speech).__name__}")

    def _take(self, pieces: Iterable[Chunk]) -> None:
        try:
            for piece in pieces:
                self._add(piece)
                while self._is_far_ahead():
                    self._over.wait(POLL_S)
                if self.outcome:
                    break
        except Exception as error:
            self._error = error
        self._is_complete = True

    async def _take_async(self, pieces: AsyncIterable[Chunk]) -> None:
        import asyncio

        try:
            async for piece in pieces:
                self._add(piece)
                while self._is_far_ahead():
                    await asyncio.sleep(POLL_S)
                if self.outcome:
                    break
        except Exception as error:
            self._error = error
        finally:
            self._is_complete = True

    def _add(self, piece: Chunk) -> None:
        samples = self._decoder.convert(piece, self._rate, "s16le", 0)
        self._ends_s.append(sum(self._ends_s[-1:]) + len(samples) / self._rate)
        self._pieces.append(samples)

    def _is_far_ahead(self) -> bool:
        return not self.outcome and self._ends_s[-1] > self.heard_s + _AHEAD_S

    def _finish(self, outcome: Outcome) -> None:
        self.outcome = "failed" if self._error else outcome
        self._pieces.clear()
        self._over.set()

    def _raise(self) -> None:
        if self.outcome and (error := self._error):
            self._error = None
            raise error
