"""A conversation: a listener on the microphone, and replies that give way to the person."""

import contextlib
import functools
import logging
import threading
import weakref
from collections.abc import AsyncIterator, Callable, Generator, Iterator
from typing import Any, Self

from streamfront.audio.devices.duplex import Duplex
from streamfront.audio.devices.feed import BrokenOffError, Playable
from streamfront.audio.devices.track import Track, checked_volume
from streamfront.audio.reference.columns import appended
from streamfront.core.audio_format import ChannelChoice
from streamfront.errors import ConfigError, StreamError
from streamfront.listener import Listener
from streamfront.presets import ConfigLike
from streamfront.turns.events import ListenerEvent
from streamfront.turns.inbox import Inbox, Reader
from streamfront.turns.player import Player
from streamfront.turns.reply import Kind, Outcome, Reply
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
        channels: How many channels the device records. The options `channel` and `array` choose among them, as for
            `Listener`. `reference_channel` names one on which the device gives back what it plays.
        stereo: Play replies and music in stereo, and cancel the echo of both loudspeakers.
        duck_db: How far a reply is turned down during a turn. Music is turned down as far, and under a reply too.
        is_stop: Is given each short word that is said over a reply, in another thread. True ends the reply.
        stall_s: A reply whose iterable leaves the loudspeaker silent for this long fails, and the next plays.
        options: `Listener`'s, such as `wake`, `commands`, `sensitivity`, `follow_talker`, `live_audio` and the timings.
    """

    def __init__(
        self,
        config: ConfigLike | None = None,
        *,
        device: int | str | None = None,
        output_device: int | str | None = None,
        sample_rate: int = 16_000,
        channels: int = 1,
        stereo: bool = False,
        duck_db: float = 15,
        is_stop: Callable[[Utterance], bool] | None = None,
        stall_s: float = 20,
        **options: Any,
    ) -> None:
        if "encoding" in options:
            raise ConfigError("a conversation reads its own microphone and reference; leave encoding out")
        if not 0 <= duck_db <= 120:
            raise ConfigError(f"duck_db is {duck_db}: it must be from 0 to 120")
        if not stall_s > 0:
            raise ConfigError(f"stall_s is {stall_s}: it must be more than 0")
        recorded = ChannelChoice.among(options).applied_to(channels)
        options |= {"channels": channels} if recorded.references else appended(1 + stereo, recorded.channels)
        self.listener = Listener(config, sample_rate=sample_rate, **options)
        """Any thread may read its `state`, set its timings, and call its `start_turn` and `end_turn`."""
        self._room = Duplex(
            device, output_device=output_device, sample_rate=sample_rate, stereo=stereo, channels=recorded.channels
        )
        self.muted = False
        """While it is true, the listener is given silence in place of the microphones."""
        self._volume = 1.0
        self._ducked, self._is_stop, self._stereo = 10 ** (-duck_db / 20), is_stop, stereo
        self._inbox = Inbox()
        self._lock = self._inbox.changed
        self._player = Player(self._room, stall_s, self._reply_begun, self._reply_over)
        self._superseded: weakref.WeakKeyDictionary[Utterance, Outcome] = weakref.WeakKeyDictionary()
        self._taken: Utterance | None = None  # the last request that the program was given
        self._offered: Utterance | None = None  # that of the last `turn_pause`, unless a `turn_end` has followed
        self._ended: Utterance | None = None  # that of the last `turn_end`
        self._in_turn = False
        self._defers = False  # announcements have given way to a wake word, and wait for its request
        self._expecting_s = 0.0  # how much longer it waits for a request, after it was woken
        self._judging = 0  # how many short words `is_stop` has yet to judge
        self._failure: BaseException | None = None
        self._thread = threading.Thread(target=self._listen, name="streamfront-conversation", daemon=True)
        self._thread.start()

    @property
    def music(self) -> Track:
        """Plays under the conversation, and is no reply: `music.play(samples_or_generator, sample_rate=44_100)`."""
        return self._room.music

    @property
    def volume(self) -> float:
        """A factor from 0 to 1 on all that is played: replies, announcements and music."""
        return self._volume

    @volume.setter
    def volume(self, volume: float) -> None:
        with self._lock:
            self._volume = checked_volume(volume)
            self._set_volumes()

    def events(self) -> Reader[ListenerEvent]:
        """All of the listener's events, with `for` or `async for`. Read either these or the requests."""
        return Reader(self._inbox, self._hand_over)

    def say(self, reply: Playable, *, sample_rate: int | None = None, to: Utterance | None = None) -> Reply:
        """Play a reply after any that is playing, and return at once.

        It waits while the person is speaking. It is not played if they were not finished with its request, or have
        interrupted an earlier part of the answer.

        Args:
            reply: An array or 16-bit bytes, or an iterable or async iterable that makes such pieces one by one.
            sample_rate: The reply's own, in Hz. By default, the microphone's.
            to: The request that it answers. By default, the last that the program was given.
        """
        with self._lock:
            said = self._reply("reply", sample_rate, request := to or self._taken)
            has_moved_on = self._in_turn or any(event.type == "turn_end" for event in self._inbox.events)
            if not (request and (to or has_moved_on) and (outcome := self._superseded.get(request))):
                return self._queue(reply, said)
        said._finish(outcome)
        if isinstance(reply, Generator):
            reply.close()
        return said

    def announce(self, audio: Playable, *, sample_rate: int | None = None, expect_answer: bool = False) -> Reply:
        """Play something that answers no request, such as a timer's ring, and return at once.

        It waits for a turn to end, and is never dropped. Once it plays, the person can interrupt it like a reply. If
        they do so in its first 1.5 s, it starts again after their turn.

        Args:
            audio: What `say` takes.
            sample_rate: Its own, in Hz. By default, the microphone's.
            expect_answer: Wake the listener as it begins, so that the answer needs no wake word.
        """
        with self._lock:
            return self._queue(audio, self._reply("question" if expect_answer else "announcement", sample_rate))

    def stop(self, reply: Reply | None = None) -> None:
        """End whatever reply or announcement is playing, and the replies that wait. Listening and music go on.

        With `reply`, only that one is ended, whether or not it has begun.
        """
        with self._lock:
            self._player.cancel("interrupted", (self._player.stoppable() if reply is None else [reply]).__contains__)

    def wake(self) -> None:
        """Listen as if the wake word had been said, as for a button. A reply that can already be heard gives way."""
        with self._lock:
            self._check_open()
            if self._player.playing and self._player.playing.heard_s:
                self._give_way()
            self._expecting_s = self.listener.wake_wait_s
            self.listener.wake()

    def sleep(self) -> None:
        """Hear nothing more until it is woken. An open turn is dropped, and replies go on."""
        with self._lock:
            self._check_open()
            self.listener.sleep()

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

    def _queue(self, audio: Playable, said: Reply) -> Reply:
        said._feed.start(audio)
        self._player.replies.append(said)
        self._advance()
        return said

    def _advance(self) -> None:
        self._defers = self._defers and self._expecting_s > 0
        self._player.advance(may_begin=not (self._in_turn or self._defers))

    def _reply(self, kind: Kind, sample_rate: int | None, request: Utterance | None = None) -> Reply:
        self._check_open()
        self._inbox.run_checks()
        return Reply(request, self._room.sample_rate if sample_rate is None else sample_rate, kind, self._stereo)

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
            audio = self.listener.format
            for chunk in self._room:
                if self.muted:
                    chunk[:, audio.microphones] = 0
                events = self.listener.push(chunk[:, : audio.channels])
                with self._lock:
                    if self._inbox.closed:
                        return
                    for event in events:
                        self._react(event)
                        self._inbox.put(event)
                    self._steer(len(chunk) / self._room.sample_rate)
            with self._lock:
                self._shut()
        except BaseException as error:
            with self._lock:
                if not self._inbox.closed:
                    self._failure = error
                    self._inbox.put_check(self._check_open)
                    self._shut()

    def _react(self, event: ListenerEvent) -> None:
        match event.type:
            case "interruption":
                self._give_way()
            case "wake":
                self._expecting_s = self.listener.wake_wait_s
                if event.word:
                    self._give_way()
            case "turn_pause":
                self._offered = event.utterance
            case "turn_resume":
                self._supersede(self._offered)
            case "turn_end":
                self._supersede(self._ended if event.revises else None)
                self._ended, self._offered, self._expecting_s = event.utterance, None, 0
            case "sleep":
                self._expecting_s = 0
            case "turn_dropped" if event.reason == "short_word" and self._is_stop and self._player.playing:
                self._judging += 1
                work = functools.partial(self._judge, event.utterance, self._player.stoppable())
                threading.Thread(target=work, daemon=True).start()
            case "turn_dropped":  # such as a lone command, which may have been offered as a request
                self._supersede(self._offered)

    def _give_way(self) -> None:
        for reply in self._player.replies:
            if reply.request:
                self._superseded[reply.request] = "interrupted"
        self._player.give_way()
        self._defers = bool(self._player.replies)

    def _supersede(self, request: Utterance | None) -> None:
        if request:
            self._superseded[request] = "revised"
            self._player.cancel("revised", lambda reply: reply.request is request)

    def _steer(self, passed_s: float) -> None:
        listener = self.listener
        self._in_turn = listener.state in ("speaking", "paused")
        self._advance()
        if not self._player.playing:
            listener.replying = listener.announcing = False
            self._expecting_s -= passed_s
        self._set_volumes()

    def _set_volumes(self) -> None:
        is_busy = self._in_turn or self._player.playing or self._expecting_s > 0
        self._room.volume = self._volume * (self._ducked if self._in_turn or self._judging else 1)
        self._room.music.ducking = self._volume * (self._ducked if is_busy else 1)

    def _judge(self, word: Any, replies: list[Reply]) -> None:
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

    def _reply_begun(self, reply: Reply) -> None:
        setattr(self.listener, "replying" if reply._kind == "reply" else "announcing", True)
        if reply._kind == "question":
            self.listener.wake()

    def _reply_over(self, reply: Reply) -> None:
        if isinstance(reply._error, BrokenOffError):
            logging.getLogger("streamfront").error("a reply has failed: %s", reply._error)
        elif reply._error:
            self._inbox.put_check(reply._raise)  # unless the program waits for it first

    def _shut(self) -> None:
        self._inbox.closed = True
        for reply in self._player.replies:
            reply._fail(self._failure)
        self._player.cancel("interrupted", lambda _: True)
        self._lock.notify_all()


def _throw(error: BaseException) -> None:
    raise error
