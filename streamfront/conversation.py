"""A conversation: a listener on the microphone, and replies that give way to the person."""

import contextlib
import functools
import threading
import weakref
from collections.abc import AsyncIterator, Callable, Iterator
from typing import Any, Self

from streamfront.audio.devices.duplex import Duplex
from streamfront.audio.devices.track import Track
from streamfront.audio.reference.columns import picked_channels
from streamfront.errors import ConfigError, StreamError
from streamfront.listener import Listener
from streamfront.presets import ConfigLike
from streamfront.turns.events import ListenerEvent
from streamfront.turns.inbox import Inbox, Reader
from streamfront.turns.player import Player
from streamfront.turns.reply import Outcome, Reply, Speech
from streamfront.utterance import Utterance


class Conversation:
    """Listens through a `Duplex`, gives each request as an `Utterance`, and plays the replies.

        with Conversation(wake="okay_nabu") as conversation:
            for request in conversation:
                conversation.say(speak(answer(transcribe(request.audio))), sample_rate=22_050)

    It works with `async with` and `async for` too. A thread of its own keeps listening while the program is busy. It
    turns a reply down when the person begins, and stops it if they go on. A device's failure is raised in the
    program's thread. Leaving the block waits for the replies to end, unless an exception is the cause.

    Args:
        config: As for `Listener`.
        device: The microphone's index, or part of its name. By default, the system's choice.
        output_device: The loudspeaker's.
        sample_rate: The rate at which the microphone is read, in Hz.
        stereo: Play replies and music in stereo, and cancel the echo of both loudspeakers.
        duck_db: How far a reply is turned down during a turn. Music is turned down as far, and under a reply too.
        is_stop: Is given each short word that is said over a reply, in another thread. True ends the reply.
        options: `Listener`'s: `wake`, `follow_talker`, `push_to_talk`, `outputs`, `level_dbfs`,
            `max_echo_delay_ms` and the timings.
    """

    def __init__(
        self,
        config: ConfigLike | None = None,
        *,
        device: int | str | None = None,
        output_device: int | str | None = None,
        sample_rate: int = 16_000,
        stereo: bool = False,
        duck_db: float = 15,
        is_stop: Callable[[Utterance], bool] | None = None,
        **options: Any,
    ) -> None:
        if fixed := sorted({"encoding", *picked_channels(1)} & options.keys()):
            raise ConfigError(f"a conversation reads its own microphone and reference; leave {fixed[0]} out")
        if not 0 <= duck_db <= 120:
            raise ConfigError(f"duck_db is {duck_db}: it must be from 0 to 120")
        self.listener = Listener(config, sample_rate=sample_rate, **picked_channels(1 + stereo), **options)
        """Any thread may read its `state`, set its timings, and call its `start_turn` and `end_turn`."""
        self._room = Duplex(device, output_device=output_device, sample_rate=sample_rate, stereo=stereo)
        self._ducked, self._is_stop = 10 ** (-duck_db / 20), is_stop
        self._inbox = Inbox()
        self._lock = self._inbox.changed
        self._player = Player(self._room, self._reply_over)
        self._superseded: weakref.WeakKeyDictionary[Utterance, Outcome] = weakref.WeakKeyDictionary()
        self._taken: Utterance | None = None  # the last request that the program was given
        self._offered: Utterance | None = None  # that of the last `turn_pause`
        self._ended: Utterance | None = None  # that of the last `turn_end`
        self._in_turn = self._was_woken = False
        self._judging = 0  # how many short words `is_stop` has yet to judge
        self._failure: BaseException | None = None
        self._thread = threading.Thread(target=self._listen, name="streamfront-conversation", daemon=True)
        self._thread.start()

    @property
    def music(self) -> Track:
        """Plays under the conversation, and is no reply: `music.play(samples, sample_rate=44_100)`."""
        return self._room.music

    def events(self) -> Reader[ListenerEvent]:
        """All of the listener's events, with `for` or `async for`. Read either these or the requests."""
        return Reader(self._inbox, self._hand_over)

    def say(self, reply: Speech, *, sample_rate: int | None = None, to: Utterance | None = None) -> Reply:
        """Play a reply after any that is playing, and return at once.

        It waits while the person is speaking. It is not played if they were not finished with its request, or have
        interrupted an earlier part of the answer.

        Args:
            reply: An array or 16-bit bytes, or an iterable or async iterable that makes such pieces one by one.
            sample_rate: The reply's own, in Hz. By default, the microphone's.
            to: The request that it answers. By default, the last that the program was given.
        """
        with self._lock:
            self._check_open()
            self._inbox.run_checks()
            said = Reply(request := to or self._taken, self._room.sample_rate if sample_rate is None else sample_rate)
            has_moved_on = self._in_turn or any(event.type == "turn_end" for event in self._inbox.events)
            if request and (to or has_moved_on) and (outcome := self._superseded.get(request)):
                said._finish(outcome)
            else:
                said._fill(reply)
                self._player.replies.append(said)
            return said

    def stop(self) -> None:
        """End the reply that is playing, and those that wait. Listening and music go on."""
        with self._lock:
            self._player.cancel("interrupted")

    def close(self) -> None:
        """Release the devices at once, and end the iteration. Any thread may call it."""
        with self._lock:
            self._shut()
            self._inbox.events.clear()
        self._room.close()
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def __iter__(self) -> Iterator[Utterance]:
        return Reader(self._inbox, self._request_in)

    def __aiter__(self) -> AsyncIterator[Utterance]:
        return Reader(self._inbox, self._request_in)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        with contextlib.closing(self):
            if kind is None:
                for reply in self._waiting():
                    reply.wait()
                self._inbox.run_checks()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        import asyncio

        try:
            if kind is None:
                for reply in self._waiting():
                    await reply
                self._inbox.run_checks()
        finally:
            await asyncio.to_thread(self.close)

    def _waiting(self) -> list[Reply]:
        with self._lock:
            return [*self._player.replies]

    def _check_open(self) -> None:
        if self._inbox.closed:
            raise self._failure or StreamError("this conversation is closed; open another")

    def _hand_over(self, event: ListenerEvent) -> ListenerEvent:
        if event.type in ("turn_pause", "turn_end"):
            self._taken = event.utterance
        return event

    def _request_in(self, event: ListenerEvent) -> Utterance | None:
        """A request that was revised while it waited is passed over, since the whole of it follows."""
        request = event.utterance if event.type == "turn_end" else None
        return self._hand_over(event).utterance if request and request not in self._superseded else None

    # The rest runs in the conversation's own thread, which holds the lock except while it reads and analyses.

    def _listen(self) -> None:
        try:
            for chunk in self._room:
                events = self.listener.push(chunk)
                with self._lock:
                    if self._inbox.closed:
                        return
                    for event in events:
                        self._react(event)
                        self._inbox.put(event)
                    self._steer()
            with self._lock:
                self._shut()
        except BaseException as error:
            with self._lock:
                if not self._inbox.closed:
                    self._failure = error
                    self._inbox.put_check(self._check_open)
                    self._shut()

    def _react(self, event: ListenerEvent) -> None:
        self._was_woken = event.type == "wake" or (self._was_woken and event.type in ("turn_start", "turn_dropped"))
        match event.type:
            case "interruption" | "wake":
                for reply in self._player.replies:
                    if reply.request:
                        self._superseded[reply.request] = "interrupted"
                self._player.cancel("interrupted")
            case "turn_pause":
                self._offered = event.utterance
                self._supersede(self._ended if event.revises else None)
            case "turn_resume":
                self._supersede(self._offered)
            case "turn_end":
                self._ended = event.utterance
            case "turn_dropped" if event.reason == "short_word" and self._is_stop and self._player.is_replying:
                self._judging += 1
                threading.Thread(target=self._judge, args=(event.utterance, self._waiting()), daemon=True).start()

    def _supersede(self, request: Utterance | None) -> None:
        if request:
            self._superseded[request] = "revised"
            self._player.cancel("revised", lambda reply: reply.request is request)

    def _steer(self) -> None:
        self._in_turn = in_turn = self.listener.state in ("speaking", "paused")
        self._player.advance(may_begin=not in_turn)
        self.listener.replying = replying = self._player.is_replying
        self._room.volume = self._ducked if in_turn or self._judging else 1
        self._room.music.ducking = self._ducked if in_turn or replying or self._was_woken else 1

    def _judge(self, word: Utterance, replies: list[Reply]) -> None:
        """In a thread of its own, since the program's recogniser takes a while. The reply stays down meanwhile."""
        stops, failure = False, None
        try:
            stops = bool(self._is_stop and self._is_stop(word))
        except Exception as error:
            failure = error
        with self._lock:
            self._judging -= 1
            if stops:
                self._player.cancel("interrupted", replies.__contains__)
            if failure:
                self._inbox.put_check(functools.partial(_throw, failure))

    def _reply_over(self, reply: Reply) -> None:
        if reply.outcome == "failed":
            self._inbox.put_check(reply._raise)  # unless the program waits for it first

    def _shut(self) -> None:
        self._inbox.closed = True
        for reply in self._player.replies:
            reply._error = reply._error or self._failure
        self._player.cancel("interrupted")
        self._lock.notify_all()


def _throw(error: BaseException) -> None:
    raise error
