"""Audio on its way from a program to a loudspeaker: whole, or from an iterable that is read a little ahead."""

import contextlib
import threading
import time
from collections import deque
from collections.abc import AsyncGenerator, AsyncIterable, Callable, Generator, Iterable
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.pcm import Chunk
from streamfront.audio.replies import Replies
from streamfront.errors import AudioError, StreamError

Playable = Chunk | Iterable[Chunk] | AsyncIterable[Chunk]

POLL_S = 0.02

_AHEAD_S = 30


class BrokenOffError(StreamError):
    """An iterable of audio stalled, exited or was cancelled."""


def is_whole(audio: object) -> bool:
    """Whether this is samples, and not an iterable of pieces. Anything else is refused."""
    if isinstance(audio, str):
        raise AudioError("this plays audio, and not text; give it to a synthesiser first")
    is_list = isinstance(audio, list | tuple) and all(isinstance(sample, Real) for sample in audio[:1])
    if is_list or isinstance(audio, bytes | bytearray | memoryview) or hasattr(audio, "__array__"):
        return True
    if not isinstance(audio, Iterable | AsyncIterable):
        raise AudioError(f"audio is an array, bytes, or an iterable of those, not {type(audio).__name__}")
    return False


class Feed:
    """Converted samples, which one thread makes and another takes, with no lock between.

    Args:
        sample_rate: That of the audio.
        converter: Gives the samples their form. It becomes the feed's own.
        on_error: Is given what an iterable raises, or the reason why one of its pieces is refused.
        on_piece: Is given the count of samples made, after each piece.
    """

    def __init__(
        self,
        sample_rate: int,
        converter: Replies,
        on_error: Callable[[Exception], None],
        on_piece: Callable[[int], None] = lambda _: None,
    ) -> None:
        self.made = self.taken = 0
        self._rate, self._converter, self._on_error, self._on_piece = sample_rate, converter, on_error, on_piece
        self.pieces: deque[NDArray[np.float32]] = deque()
        self._is_complete = self._is_cancelled = False
        self._task: Any = None

    @property
    def is_exhausted(self) -> bool:
        return self._is_complete and not self.pieces

    def start(self, audio: Any) -> None:
        """Whole audio is taken or refused now. An iterable is read in a thread, or in a task if it is async."""
        if is_whole(audio):
            self._add(audio)
            self._is_complete = True
        elif isinstance(audio, AsyncIterable):
            import asyncio  # here, since it would add a twentieth to every program's start

            self._task = asyncio.get_running_loop().create_task(self._read_async(audio))
        else:
            threading.Thread(target=self._read, args=(audio,), name="streamfront-feed", daemon=True).start()

    def take(self, most: int) -> NDArray[np.float32]:
        """The next samples, which are none if it has run dry."""
        if not self.pieces:
            return self._converter.nothing
        piece = self.pieces[0]
        if len(piece) > most:
            self.pieces[0] = piece[most:]
        else:
            self.pieces.popleft()
        self.taken += min(len(piece), most)
        return piece[:most]

    def give_back(self, pieces: list[NDArray[np.float32]]) -> None:
        self.pieces.extendleft(reversed(pieces))
        self.taken -= sum(map(len, pieces))

    def cancel(self) -> None:
        """Read nothing more, and close a generator: an async one now, and another as soon as it yields."""
        self._is_cancelled = True
        if self._task:
            with contextlib.suppress(RuntimeError):  # its loop has closed
                self._task.get_loop().call_soon_threadsafe(self._task.cancel)

    def _read(self, pieces: Iterable[Chunk]) -> None:
        with self._reading(), contextlib.closing(pieces) if isinstance(pieces, Generator) else contextlib.nullcontext():
            for piece in pieces:
                self._add(piece)
                while self._is_far_ahead():
                    time.sleep(POLL_S)
                if self._is_cancelled:
                    break

    async def _read_async(self, pieces: AsyncIterable[Chunk]) -> None:
        import asyncio

        with self._reading():
            async with contextlib.aclosing(pieces) if isinstance(pieces, AsyncGenerator) else contextlib.nullcontext():
                async for piece in pieces:
                    self._add(piece)
                    while self._is_far_ahead():
                        await asyncio.sleep(POLL_S)
                    if self._is_cancelled:
                        break

    @contextlib.contextmanager
    def _reading(self) -> Generator[None]:
        try:
            yield
            self._append(self._converter.end())
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt) and threading.current_thread() is threading.main_thread():
                raise  # Ctrl-C, which happened to find the event loop here
            if not self._is_cancelled:
                broken = BrokenOffError(f"the audio's iterable was ended by {type(error).__name__}")
                broken.__cause__ = error
                self._on_error(error if isinstance(error, Exception) else broken)
        finally:
            self._is_complete = True

    def _add(self, piece: Chunk) -> None:
        self._append(self._converter.convert(piece, self._rate, "s16le", 0))
        self._on_piece(self.made)

    def _append(self, samples: NDArray[np.float32]) -> None:
        if len(samples) and not self._is_cancelled:
            self.pieces.append(samples.clip(-1, 1, out=samples))
            self.made += len(samples)  # only now, since a reader may count on what was made

    def _is_far_ahead(self) -> bool:
        return not self._is_cancelled and self.made - self.taken > _AHEAD_S * self._converter.sample_rate
