"""The query and the messages of `/v1/listen`."""

import base64
import io
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from streamfront.audio.containers.wav import read_header
from streamfront.audio.pcm import to_floats, to_int16
from streamfront.audio.writers.wav import wav_writer
from streamfront.core.audio_format import Encoding
from streamfront.core.frames import Frames, Layout
from streamfront.core.grid import Grid
from streamfront.core.settings import Settings
from streamfront.protocol import messages, realtime
from streamfront.protocol.messages import AudioQuery, Count, Message, Names, Opened, ServerMessage, ServiceError
from streamfront.turns.events import ListenerEvent
from streamfront.utterance import Utterance

EVENTS = (
    *("wake", "command", "sleep", "ignored", "interruption"),
    *("turn_start", "turn_audio", "turn_pause", "turn_resume", "turn_end", "turn_dropped"),
)


class Timings(Settings):
    """`Listener`'s. One that is left out keeps its value."""

    pause_ms: float | None = None
    interrupt_ms: float | None = None
    revise_s: float | None = None
    wake_wait_s: float | None = None
    follow_up_s: float | None = None
    pre_roll_ms: float | None = None
    post_roll_ms: float | None = None
    min_ms: float | None = None
    max_ms: float | None = None

    @property
    def timings(self) -> dict[str, Any]:
        """Those that are given."""
        return self.model_dump(include={*Timings.model_fields}, exclude_none=True)


class Query(AudioQuery, Timings):
    """The parameters of a listener's URL."""

    wake: Names = None
    commands: Names = None
    sensitivity: float = 0.5
    follow_talker: bool | None = None
    push_to_talk: bool = False
    live_audio: bool = False
    echo: bool = False
    """The reference comes in `played` messages."""
    preset: str | None = None
    outputs: Names = None
    exact: bool = False
    """Send an utterance as the library has it: in float32, and with its frames."""


class Command(Message):
    """Base of the messages that act on the listener, at the place in the audio where they come."""


class Replying(Command):
    type: Literal["replying"] = "replying"
    replying: bool = True


class Announcing(Command):
    type: Literal["announcing"] = "announcing"
    announcing: bool = True


class Played(Command):
    """`audio` is mono PCM in base64. Its rate and encoding are the microphone's unless given."""

    type: Literal["played"] = "played"
    audio: str
    sample_rate: int | None = None
    encoding: Encoding | None = None


class Call(Command):
    """Calls the listener's method of this name."""

    type: Literal["wake", "sleep", "start_turn", "end_turn", "interrupted"]


class SetTimings(Command, Timings):
    type: Literal["timings"] = "timings"


class Ping(Message):
    type: Literal["ping"] = "ping"


class Pong(ServerMessage):
    """The answer to `ping`. It follows the events of all earlier audio."""

    type: Literal["pong"] = "pong"
    input_bytes: Count


class Ready(Opened):
    """The listener as it starts, or as it was restored. `grid` is that of an utterance's frames."""

    events: tuple[str, ...] = EVENTS
    wake: tuple[str, ...]
    state: str
    array: bool = Field(default=False, exclude_if=lambda array: not array)
    """The microphones are used as an array. `audio` says so only if the URL did, since older clients refuse that."""


class UtteranceFrames(ServerMessage):
    type: Literal["frames"] = "frames"
    start: Count
    signals: dict[str, list[float] | list[list[float]]]


class EventMessage(messages.EventMessage):
    """A `ListenerEvent`. Its utterance's fields lie beside its own.

    `audio` is in base64: an utterance's as a WAV file, and that of a `turn_audio` as raw PCM.
    """

    word: str | None = None
    reason: str | None = None
    score: float | None = None
    level_dbfs: float | None = None
    start: float | None = None
    end: float | None = None
    snr_db: float | None = None
    continues: bool | None = None
    revises: bool | None = None
    audio_start: float | None = None
    audio: str | None = None
    frames: UtteranceFrames | None = None

    @classmethod
    def of(cls, event: ListenerEvent, exact: bool, with_frames: bool) -> Self:
        fields = {name: getattr(event, name) for name in _EVENT_FIELDS}
        if event.type in ("turn_start", "turn_audio"):
            fields["revises"] = event.revises
        if event.audio is not None:
            samples = event.audio.astype("<f4") if exact else to_int16(np.ascontiguousarray(event.audio)).astype("<i2")
            fields["audio"] = base64.b64encode(samples.tobytes()).decode()
        if utterance := event.utterance:
            fields |= {name: getattr(utterance, name) for name in _PLAIN_FIELDS}
            fields["audio"] = base64.b64encode(_wav(utterance, exact)).decode()
            if with_frames:
                signals = {name: utterance.frames[name].tolist() for name in utterance.frames}
                fields["frames"] = {"start": utterance.frames.start, "signals": signals}
        return cls(**fields)

    def earlier_by(self, seconds: float) -> Self:
        times = {name: getattr(self, name) for name in ("time", "start", "end", "audio_start")}
        return self.model_copy(update={name: time - seconds for name, time in times.items() if time is not None})

    def text(self) -> str:
        return self.model_dump_json(exclude_none=True)

    def event(self, grid: Grid) -> ListenerEvent:
        """The library's event, from a message that is `exact`."""
        fields: dict[str, Any] = {name: getattr(self, name) for name in _EVENT_FIELDS}
        if self.audio is None or self.type == "turn_audio":
            audio = None if self.audio is None else to_floats(base64.b64decode(self.audio), "f32le")
            return ListenerEvent(**fields, revises=bool(self.revises), audio=audio)
        wav = io.BytesIO(base64.b64decode(self.audio))
        stored, _ = read_header(wav)
        if not (stored and stored.encoding and self.frames):
            raise ServiceError("bad_message", f"the server's {self.type} lacks its audio or its frames")
        signals = {name: np.array(rows, np.float32) for name, rows in self.frames.signals.items()}
        layout = Layout(grid, {name: rows.shape[1:] for name, rows in signals.items()})
        utterance = Utterance(
            audio=to_floats(wav.read(), stored.encoding),
            sample_rate=stored.sample_rate,
            frames=Frames(layout, np.concatenate([rows.ravel() for rows in signals.values()]), self.frames.start),
            **{name: getattr(self, name) for name in _PLAIN_FIELDS},
        )
        return ListenerEvent(self.type, self.time, utterance, self.word, self.reason)


_EVENT_FIELDS = "type", "time", "word", "reason", "start", "score", "level_dbfs"
_PLAIN_FIELDS = "start", "end", "snr_db", "continues", "revises", "audio_start"

_COMMANDS = messages.by_type(Replying, Announcing, Played, Call, SetTimings, Ping)
FROM_CLIENT = messages.ANY_CLIENT | realtime.FROM_CLIENT | _COMMANDS
FROM_SERVER = messages.ANY_SERVER | messages.by_type(Ready, Pong) | dict.fromkeys(EVENTS, EventMessage)


def _wav(utterance: Utterance, exact: bool) -> bytes:
    with wav_writer(file := io.BytesIO(), utterance.sample_rate, 1, "f32le" if exact else "s16le", (), False) as write:
        write(utterance.audio if exact else np.clip(utterance.audio, -1, 1 - 2**-15))
    return file.getvalue()
