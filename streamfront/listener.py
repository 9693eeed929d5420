"""The listener: a room's sound in, and wake words, turns and whole requests out."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, Unpack

from streamfront.audio.input import AudioOptions, Stream
from streamfront.audio.pcm import Chunk
from streamfront.core.frames import Frames
from streamfront.errors import ConfigError, SnapshotError
from streamfront.pipeline import Pipeline
from streamfront.presets import ConfigLike, separation
from streamfront.turns import snapshot
from streamfront.turns.attention import Attention
from streamfront.turns.events import ListenerEvent
from streamfront.turns.feeder import Feeder
from streamfront.turns.setup import Options, searching_for, set_up
from streamfront.turns.state import Call, Playing, State
from streamfront.turns.steering import Steering
from streamfront.turns.taker import TurnTaker
from streamfront.turns.timings import Timed, TurnTimings
from streamfront.turns.waker import Waker
from streamfront.wake import choice
from streamfront.wake.engine import RATE, WakeWordEngine

if TYPE_CHECKING:
    from streamfront.talker import Talker

_FRAMES_BETWEEN_FORGETTING = 24


class Listener(Stream, Timed):
    """An assistant's hearing: push audio in, and take out `ListenerEvent`s, which hold the requests.

    >>> import numpy as np
    >>> listener = Listener(sample_rate=48_000)
    >>> listener.push(np.zeros(48_000)) + listener.flush(), listener.state
    ([], 'awake')

    Chunking changes nothing. Each timing is also an attribute, which can be set in mid-stream.

    Args:
        config: As for `Pipeline`, if requests need its features. Audio is cleaned as by `clean-asr`, unless the config
            has a cleaner of its own.
        wake: English words or a `Phrase`, a built-in name such as "okay_nabu", a model file, a `WakeWordEngine`, or a
            list of those. With none, it is always awake.
        sensitivity: From 0 to 1. More hears more wake words and commands, and more false ones.
        commands: Phrases such as "stop", which need no wake word while the device plays something or is awake.
        follow_talker: True hears only the person who said the wake word, or without one the main talker. False hears
            everybody. By default, after a wake word, one voice holds a turn and anybody as near may take the next.
        push_to_talk: Only `start_turn` opens a turn, or `wake` lets one be spoken.
        live_audio: Give each request's audio while it is spoken, in `turn_audio` events.
        outputs: The signals of each utterance's frames, besides `speech`. By default those of `config`, if it is given.
        level_dbfs: Bring the speech in each utterance to this level, such as -23.
        max_attenuation_db: The most that noise is turned down in it, in place of the cleaner's own bound.
        pause_ms: The pause that ends a turn.
        interrupt_ms: How much speech over a reply interrupts it.
        revise_s: A person who goes on within this time of a `turn_end` was not finished. 0 turns revision off.
        wake_wait_s: How long it waits for a request after it is woken.
        follow_up_s: How long it stays awake after a request or its reply.
        pre_roll_ms: Audio to keep before the speech. It never reaches into a wake word or the last request.
        post_roll_ms: Audio to keep after the speech, up to what has come by the `turn_pause`.
        min_ms: A shorter sound is dropped.
        max_ms: No utterance's audio is longer. A longer turn is split, as a `Segmenter` splits it.
        audio: The audio options of `Pipeline`. Here 2 to 8 microphones are an array, unless `array=False`. An
            utterance's audio is at the analysis rate, 16 kHz unless given.
    """

    _timings: TurnTimings
    _playing: Playing

    def __init__(
        self,
        config: ConfigLike | None = None,
        *,
        wake: choice.Wake = None,
        sensitivity: float = 0.5,
        commands: choice.Commands = None,
        follow_talker: bool | None = None,
        push_to_talk: bool = False,
        live_audio: bool = False,
        outputs: Sequence[str] | None = None,
        level_dbfs: float | None = None,
        max_attenuation_db: float | None = None,
        pause_ms: float = 700,
        interrupt_ms: float = 700,
        revise_s: float = 2,
        wake_wait_s: float = 8,
        follow_up_s: float = 8,
        pre_roll_ms: float = 300,
        post_roll_ms: float = 200,
        min_ms: float = 120,
        max_ms: float = 30_000,
        **audio: Unpack[AudioOptions],
    ) -> None:
        timings = TurnTimings(
            pause_ms=pause_ms,
            interrupt_ms=interrupt_ms,
            revise_s=revise_s,
            wake_wait_s=wake_wait_s,
            follow_up_s=follow_up_s,
            pre_roll_ms=pre_roll_ms,
            post_roll_ms=post_roll_ms,
            min_ms=min_ms,
            max_ms=max_ms,
        )
        setup = set_up(
            config,
            wake=wake,
            sensitivity=sensitivity,
            commands=commands,
            follow_talker=follow_talker,
            push_to_talk=push_to_talk,
            live_audio=live_audio,
            outputs=outputs,
            level_dbfs=level_dbfs,
            max_attenuation_db=max_attenuation_db,
            **audio,
        )
        self._assemble(Pipeline(setup.config, **setup.audio), setup.options, timings, setup.words)

    @property
    def state(self) -> Literal["asleep", "awake", "speaking", "paused"]:
        """`speaking` and `paused` lie within a turn. With `push_to_talk`, it is `asleep` between turns."""
        state = self._taker.state
        if state.turn:
            return "paused" if state.turn.burst is None else "speaking"
        return "awake" if state.awake else "asleep"

    @property
    def replying(self) -> bool:
        """Set it while the program's reply is playing. Music is no reply."""
        return self._playing == "reply"

    @replying.setter
    def replying(self, replying: bool) -> None:
        self._set_playing("reply", replying)

    @property
    def announcing(self) -> bool:
        """Set it in place of `replying` while something plays that answers no request. That never wakes it."""
        return self._playing == "announcement"

    @announcing.setter
    def announcing(self, announcing: bool) -> None:
        self._set_playing("announcement", announcing)

    @property
    def talker(self) -> Talker:
        """The voice that it follows, with `follow_talker`."""
        return self._pipe.talker

    def push(self, chunk: Chunk) -> list[ListenerEvent]:
        """Take audio as `Pipeline.push` does, and give the events that it settles."""
        self._feeder.take(chunk)
        self._taker.obey()
        for frames in self._feeder.blocks():
            self._advance(frames)
        return self._taker.reporter.take()

    def flush(self) -> list[ListenerEvent]:
        """End the stream, and with it any open turn."""
        if self._input.ended:
            return []
        for frames in self._feeder.flush():
            self._advance(frames)
        if self._taker.state.turn:
            self._call("end")
            self._taker.obey()
        return self._taker.reporter.take()

    def wake(self) -> None:
        """Listen as if the wake word had been said. The next push gives a `wake` event that has no word."""
        self._call("wake")

    def sleep(self) -> None:
        """Hear nothing more until it is woken. The next push drops an open turn, and gives `sleep` if it was awake."""
        self._call("sleep")

    def start_turn(self) -> None:
        """Open a turn that lasts until `end_turn`, whoever speaks and whatever the pauses: a button was pressed."""
        self._call("start")

    def end_turn(self) -> None:
        """End the open turn now: the program has judged the request complete, or a button was released.

        In a pause, the next push gives the `turn_end`. Otherwise it comes once the audio so far has been analysed.
        """
        self._call("end")

    def reset(self) -> None:
        """Start a new stream with the same settings."""
        self._pipe.reset()
        for engine in itertools.chain(*self._engines.values()):
            engine.reset()
        self._begin()

    def snapshot(self) -> bytes:
        """The whole stream as bytes, which `restore` continues from in any process. They hold recent audio."""
        spotter = self._waker.spotter
        return snapshot.write(
            self._feeder,
            options=self._options,
            timings=self._timings,
            state=self._taker.state,
            playing=self._playing,
            spotter=(spotter.quiet_until, spotter.busy_until),
        )

    @classmethod
    def restore(cls, data: bytes, *, wake: choice.Wake = None) -> Listener:
        """Continue the stream that `snapshot` saved. The wake word engines are primed from its last seconds of audio.

        Args:
            data: What `snapshot` gave.
            wake: Takes the place of the snapshot's wake words. An engine of your own must be given again.
        """
        header, arrays, pipeline = snapshot.read(data)
        if wake is None and None in header.options.wake:
            raise SnapshotError("this listener had an engine of your own; give it again, as restore(data, wake=...)")
        words = choice.listed([*filter(None, header.options.wake)] if wake is None else wake)
        if bool(words) != bool(header.options.wake):
            raise SnapshotError("a listener cannot gain or lose its wake word as it is restored")
        options = header.options.but(wake=[word if isinstance(word, str) else None for word in words])
        listener = cls.__new__(cls)
        listener._assemble(snapshot.restored_pipeline(header, pipeline), options, header.timings, words, header.state)
        snapshot.fill(header, arrays, listener._feeder)
        listener._playing = header.playing
        listener._waker.spotter.prime(*header.spotter)
        return listener

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(type(self).restore, wake=self._words), (self.snapshot(),)

    def _assemble(
        self,
        pipe: Pipeline,
        options: Options,
        timings: TurnTimings,
        words: Sequence[str | WakeWordEngine],
        state: State | None = None,
    ) -> None:
        self._pipe, self._input, self._options, self._timings = pipe, pipe._input, options, timings
        self._words, self._engines = words, {"": choice.engines_for(words, options.sensitivity)}
        for source in separation.sources_in(pipe.signals):  # an engine of the user's own cannot be copied
            models = [word for word in words if isinstance(word, str)]
            self._engines[source] = choice.engines_for(models, options.sensitivity)
        if self._engines[""] and pipe.format.analysis_rate != RATE:
            raise ConfigError(f"wake word engines hear {RATE} Hz; leave analysis_rate out, and the input is resampled")
        for engine in (word for word in words if not isinstance(word, str)):
            engine.reset()
        self._begin(state)

    def _begin(self, state: State | None = None) -> None:
        options, pipe = self._options, self._pipe
        wakes = options.wake or "wake" in pipe.layout.event_types
        opened_by = "button" if options.push_to_talk else "wake" if wakes else "speech"
        self._feeder, self._playing = Feeder(pipe, options.outputs), None
        attention = Attention(pipe, self._feeder.recorder, options.one_voice) if options.follow_talker else None
        state = state or State(awake=opened_by == "speech")
        self._taker = TurnTaker(self._feeder.recorder, state, opened_by, attention, Steering(pipe), options.live_audio)
        self._waker = Waker(self._engines, searching_for(pipe, self._words), self._feeder.recorder, self._taker)
        self._retime(self._timings)

    def _retime(self, timings: TurnTimings) -> None:
        self._timings = timings
        self._taker.retime(timings)

    def _call(self, name: Call) -> None:
        calls, call = self._taker.state.calls, (name, self._feeder.position)
        if calls[-1:] != [call]:
            calls.append(call)

    def _set_playing(self, kind: Literal["reply", "announcement"], is_playing: bool) -> None:
        if bool(is_playing) != (self._playing == kind):
            self._playing = kind if is_playing else None
            self._call(self._playing or "reply_over")

    def _advance(self, frames: Frames) -> None:
        self._taker.advance(frames.events)
        self._waker.advance(frames, self._feeder.is_playing)
        if frames.start % _FRAMES_BETWEEN_FORGETTING < len(frames):
            self._feeder.recorder.forget(self._taker.needed_from)
