"""The listener: a room's sound in, and wake words, turns and whole requests out."""

from __future__ import annotations

import copy
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from streamfront.audio.pcm import Chunk, Decoder
from streamfront.audio.reference.columns import picked_channels
from streamfront.audio.tape import Tape
from streamfront.core.audio_format import AudioFormat
from streamfront.core.frames import Frames, Layout
from streamfront.errors import ConfigError, SnapshotError, StreamError
from streamfront.pipeline import Pipeline
from streamfront.presets import DEFAULT_PRESET, ConfigLike, load_config
from streamfront.presets.listening import listening
from streamfront.presets.outputs import last_of, with_audio_options
from streamfront.stages.noise.speech_snr import SpeechSnr
from streamfront.turns import snapshot
from streamfront.turns.events import ListenerEvent
from streamfront.turns.recorder import Recorder
from streamfront.turns.snapshot import Header, Options
from streamfront.turns.taker import OFFER_MS, TurnTaker
from streamfront.turns.timings import Timed, TurnTimings
from streamfront.wake import choice
from streamfront.wake.engine import RATE, WakeWordEngine
from streamfront.wake.spotter import Spotter

if TYPE_CHECKING:
    from streamfront.talker import Talker

_BLOCK_S = 0.03
_WORD_S = 0.7  # the stretch before a wake word's end that is taken for the word
_MAY_BE_SPEECH, _LEAST_SPEECH_S = 0.1, 0.1
_MASKING_DB = 4  # the ERLE under an echo that is a little louder than the person
_BLOCKS_BETWEEN_FORGETTING = 8


class Listener(Timed):
    """An assistant's hearing: push audio in, and take out `ListenerEvent`s, which hold the requests.

    >>> listener = Listener(sample_rate=48_000)
    >>> listener.push(np.zeros(48_000)) + listener.flush(), listener.state
    ([], 'awake')

    Chunking changes nothing. Each timing is also an attribute, which can be set in mid-stream.

    Args:
        config: As for `Pipeline`, if requests need its features. Audio is cleaned as by `clean-asr`, unless the config
            has a cleaner of its own.
        wake: A built-in name such as "okay_nabu", a model file, a `WakeWordEngine`, or a list of those. With none, it
            is always awake.
        follow_talker: Hear only the person who said the wake word, or without one the main talker. It is the default
            with a wake word.
        push_to_talk: Only `start_turn` opens a turn.
        outputs: The signals of each utterance's frames, besides `speech`. By default those of `config`, if it is given.
        level_dbfs: Bring the speech in each utterance to this level, such as -23.
        pause_ms: The pause that ends a turn.
        interrupt_ms: How much speech over a reply interrupts it.
        revise_s: A person who goes on within this time of a `turn_end` was not finished. 0 turns revision off.
        follow_up_s: How long it stays awake after the wake word, a request or a reply.
        pre_roll_ms: Audio to keep before the speech. It never reaches into a wake word or the last request.
        post_roll_ms: Audio to keep after the speech, up to what has come by the `turn_pause`.
        min_ms: A shorter sound is dropped.
        max_ms: No utterance's audio is longer. A longer turn is split, as a `Segmenter` splits it.
        audio: `sample_rate`, `analysis_rate`, `encoding`, `channels`, `channel`, `reference_channel` and
            `max_echo_delay_ms`, as for `Pipeline`. An utterance's audio is at the analysis rate, 16 kHz unless given.
    """

    _timings: TurnTimings
    _replying: bool

    def __init__(
        self,
        config: ConfigLike | None = None,
        *,
        wake: choice.Wake = None,
        follow_talker: bool | None = None,
        push_to_talk: bool = False,
        outputs: Sequence[str] | None = None,
        level_dbfs: float | None = None,
        pause_ms: float = 700,
        interrupt_ms: float = 700,
        revise_s: float = 2,
        follow_up_s: float = 8,
        pre_roll_ms: float = 300,
        post_roll_ms: float = 200,
        min_ms: float = 120,
        max_ms: float = 30_000,
        **audio: Any,
    ) -> None:
        timings = TurnTimings(
            pause_ms=pause_ms,
            interrupt_ms=interrupt_ms,
            revise_s=revise_s,
            follow_up_s=follow_up_s,
            pre_roll_ms=pre_roll_ms,
            post_roll_ms=post_roll_ms,
            min_ms=min_ms,
            max_ms=max_ms,
        )
        stream, words, given = AudioFormat(**audio), choice.listed(wake), load_config(config or DEFAULT_PRESET)
        if words and push_to_talk:
            raise ConfigError("push_to_talk=True hears no wake word; leave it out, and start_turn() works beside one")
        if outputs is None:
            outputs = given.outputs if config else ()
        options = Options(
            wake=tuple(word if isinstance(word, str) else None for word in words),
            follow_talker=bool(words) if follow_talker is None else follow_talker,
            push_to_talk=push_to_talk,
            outputs=tuple(name.strip() for name in (outputs.split(",") if isinstance(outputs, str) else outputs)),
        )
        wanted = [*options.outputs, *(["echo_removed_db"] if words and stream.references else [])]
        whole = listening(given, wanted, stream, follow_talker=options.follow_talker, pause_ms=OFFER_MS)
        whole = with_audio_options(whole, None, level_dbfs)
        self._assemble(Pipeline(whole, **dict(_picked(stream))), stream, options, timings, words)

    @property
    def format(self) -> AudioFormat:
        """The stream's audio options."""
        return self._format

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
        return self._replying

    @replying.setter
    def replying(self, replying: bool) -> None:
        if bool(replying) != self._replying:
            self._replying = bool(replying)
            self._command("reply" if replying else "reply_over")

    @property
    def talker(self) -> Talker:
        """The voice that it follows, with `follow_talker`."""
        return self._pipe.talker

    def push(self, chunk: Chunk) -> list[ListenerEvent]:
        """Take audio as `Pipeline.push` does, and give the events that it settles."""
        if self._recorder.ended:
            raise StreamError("the stream has ended; call reset() to start another")
        waiting, block, taker = self._waiting, self._block, self._taker
        waiting.append(self._decoder.decode(chunk).T)
        taker.obey()
        while waiting.end - waiting.start >= block:
            self._analyse(block)
            if not waiting.start // block % _BLOCKS_BETWEEN_FORGETTING:
                self._recorder.forget(taker.needed_from)
        events, taker.events = taker.events, []
        return events

    def flush(self) -> list[ListenerEvent]:
        """End the stream, and with it any open turn."""
        if self._recorder.ended:
            return []
        waiting, taker = self._waiting, self._taker
        self._analyse(waiting.end - waiting.start)
        self._recorder.ended = True
        self._advance(self._pipe.flush())
        if taker.state.turn:
            self._command("end")
            taker.obey()
        events, taker.events = taker.events, []
        return events

    def start_turn(self) -> None:
        """Open a turn that lasts until `end_turn`, whoever speaks and whatever the pauses: a button was pressed."""
        self._command("start")

    def end_turn(self) -> None:
        """End the open turn now: the program has judged the request complete, or a button was released.

        In a pause, the next push gives the `turn_end`. Otherwise it comes once the audio so far has been analysed.
        """
        self._command("end")

    def reset(self) -> None:
        """Start a new stream with the same settings."""
        self._pipe.reset()
        for engine in self._engines:
            engine.reset()
        self._begin()

    def snapshot(self) -> bytes:
        """The whole stream as bytes, which `restore` continues from in any process. They hold recent audio."""
        return snapshot.write(
            self._tapes,
            self._pipe.snapshot(),
            format=self._format,
            options=self._options,
            timings=self._timings,
            state=self._taker.state,
            replying=self._replying,
            pending=self._decoder.pending.hex(),
            spotter=(self._spotter.quiet_until, self._spotter.busy_until),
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
        listener, pipe = cls.__new__(cls), Pipeline.restore(pipeline)
        options = header.options.but(wake=[word if isinstance(word, str) else None for word in words])
        needed = {"audio", "speech", *options.outputs, *(("foreground", "talker") if options.follow_talker else ())}
        if pipe.format != _picked(header.format) or not needed <= pipe.signals.keys():
            raise SnapshotError("the snapshot's listener does not match its pipeline")
        listener._assemble(pipe, header.format, options, header.timings, words)
        listener._load(header, arrays)
        return listener

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(type(self).restore, wake=self._words), (self.snapshot(),)

    def _assemble(
        self,
        pipe: Pipeline,
        audio: AudioFormat,
        options: Options,
        timings: TurnTimings,
        words: Sequence[str | WakeWordEngine],
    ) -> None:
        if words and audio.analysis_rate != RATE:
            raise ConfigError(f"wake word engines hear {RATE} Hz; leave analysis_rate out, and the input is resampled")
        self._pipe, self._format, self._options, self._timings = pipe, audio, options, timings
        self._block = round(_BLOCK_S * audio.sample_rate)
        self._words, self._engines = words, choice.engines_for(words)
        for engine in (word for word in words if not isinstance(word, str)):
            engine.reset()
        self._begin()

    def _begin(self) -> None:
        options, layout, meter = self._options, self._pipe.layout, last_of(SpeechSnr, self._pipe.config.stages)
        given = {"speech", *options.outputs}
        shapes = {name: shape for name, shape in layout.shapes.items() if name != "audio" or name in given}
        self._recorder = Recorder(Layout(layout.grid, shapes), given, meter.source, meter.noise, layout.grid.rate)
        opened_by = "wake" if options.wake else "button" if options.push_to_talk else "speech"
        self._taker = TurnTaker(self._recorder, self._timings, opened_by, options.follow_talker, self._pipe.latency_ms)
        self._spotter = Spotter(self._engines, self._recorder.audio)
        self._decoder, self._replying = Decoder(self._format), False
        self._waiting = Tape((self._pipe.format.channels,) if self._format.references else ())
        self._tapes = [self._waiting, self._recorder.audio, *self._recorder.signals.values()]

    def _load(self, header: Header, arrays: memoryview) -> None:
        pipe, frames = self._pipe, self._pipe._engine.emitted
        ends = [range(pipe.received, pipe.received + self._block), range(frames * pipe.layout.grid.hop + 1)]
        snapshot.fill(header, arrays, self._tapes, ends + [range(frames, frames + 1)] * (len(self._tapes) - 2))
        self._taker.state, self._replying = copy.deepcopy(header.state), header.replying
        self._decoder.pending, self._recorder.ended = bytes.fromhex(header.pending), pipe._ended
        self._spotter.prime(*header.spotter)

    def _retime(self, timings: TurnTimings) -> None:
        self._timings = timings
        self._taker.retime(timings)

    def _command(self, name: Literal["start", "end", "reply", "reply_over"]) -> None:
        commands = self._taker.state.commands
        command = name, max(self._recorder.frame_at(self._waiting.end / self._format.sample_rate), 0)
        if commands[-1:] != [command]:
            commands.append(command)

    def _analyse(self, length: int) -> None:
        waiting = self._waiting
        frames = self._pipe._push_decoded(
            np.ascontiguousarray(waiting.between(waiting.start, waiting.start + length).T)
        )
        waiting.forget(waiting.start + length)
        self._advance(frames)

    def _advance(self, frames: Frames) -> None:
        recorder, audio = self._recorder, frames["audio"].ravel()
        if recorder.ended:  # the last frames reach past the input
            audio = audio[: max(self._pipe._engine.received - recorder.audio.end, 0)]
        recorder.add(frames)
        recorder.audio.append(audio)
        self._taker.advance(frames.events)
        if self._engines:
            may_be_speech = max(frames["speech"].tolist(), default=0) > _MAY_BE_SPEECH
            if spotted := self._spotter.spot(may_be_speech, self._is_masked()):
                self._wake(*spotted)

    def _is_masked(self) -> bool:
        """Whether an echo was the louder sound for most of the time that a wake word takes."""
        if (tape := self._recorder.signals.get("echo_removed_db")) is None:
            return False
        removed_db = tape.between(tape.end - self._recorder.grid.frames_in(1000 * _WORD_S), tape.end)
        return bool(2 * np.count_nonzero(removed_db > _MASKING_DB) > len(removed_db))

    def _wake(self, word: str, end_s: float) -> None:
        """Engines raise faint sound to a usable level, so they may hear the word in what is left of an echo."""
        recorder, start_s = self._recorder, max(end_s - _WORD_S, 0)
        speech = recorder.signals["speech"].between(recorder.frame_at(start_s), recorder.end)
        spoken_s = np.count_nonzero(speech >= 0.5) * recorder.grid.hop_s
        if self._format.reference_channel is not None and spoken_s < _LEAST_SPEECH_S:
            return
        if self._options.follow_talker and end_s > 0 and not self.talker.follow(start_s, end_s):
            self.talker.forget()  # the voice is unknown, and the last person's would shut this one out
        self._taker.wake(word, max(recorder.frame_at(end_s), 0))


def _picked(audio: AudioFormat) -> AudioFormat:
    """The format in which the pipeline is given this audio, once it has been decoded."""
    return audio.but(encoding="f32le", **picked_channels(len(audio.references)))
