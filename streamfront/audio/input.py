"""A stream's input: it decodes chunks, pairs them with what is played, and saves what waits."""

import functools
import logging
from collections.abc import Callable, Mapping
from typing import Any, Self, TypedDict, Unpack

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.channels.mixer import Mixer, plain_mix
from streamfront.audio.pcm import Chunk, Decoder
from streamfront.audio.reference import snapshot as echo_snapshot
from streamfront.audio.reference.columns import picked_channels
from streamfront.audio.reference.pairing import Pairing
from streamfront.core import snapshot
from streamfront.core.audio_format import AudioFormat, Channel, Encoding, ReferenceChannel
from streamfront.core.config import Config
from streamfront.errors import ConfigError, SnapshotError, StreamError

_PATIENCE_MS = 60  # how long the microphone waits for the next piece of a reply


class AudioOptions(TypedDict, total=False):
    """The options that every stream takes. `Pipeline` describes them."""

    sample_rate: int
    analysis_rate: int
    encoding: Encoding
    channels: int
    channel: Channel
    array: bool | None
    reference_channel: ReferenceChannel
    max_echo_delay_ms: float | None
    echo: bool
    stereo: bool


class Input:
    """Chunks in, and float32 samples out: the microphone alone, or rows of it and of the reference's channels."""

    def __init__(self, **audio: Unpack[AudioOptions]) -> None:
        options: dict[str, Any] = {**audio}
        echo, stereo = options.pop("echo", False), options.pop("stereo", False)
        if echo and options.get("reference_channel") is not None:
            raise ConfigError("echo=True takes the reference from played(); with reference_channel, leave it out")
        if stereo and not echo:
            raise ConfigError("stereo=True describes what played() is given, and so needs echo=True")
        pushed: dict[str, Any] = {**options, "max_echo_delay_ms": None} if echo else options
        asked = AudioFormat(**pushed)
        self.format = asked.but(array=None) if asked.array is False else asked  # so a snapshot has one form for a mix
        """What `push` takes."""
        references = 1 + bool(stereo) if echo else len(self.format.references)
        options.update(picked_channels(references, range(len(asked.arrayed))), encoding="f32le")
        self.decoded = AudioFormat(**options)
        """What the stages hear: the mix or an array's microphones, and the reference from whichever source."""
        self.pairing = Pairing(self.format.sample_rate, _PATIENCE_MS, bool(stereo)) if echo else None
        self.rows = 1 + references
        """How many rows `push` gives. A single one is a flat array."""
        self.reset()

    def keep_microphones(self) -> None:
        """Give each microphone unmixed too, in a row after the others. Call it before the first push."""
        self.rows = 1 + len(self.decoded.references) + len(self.format.microphones)
        self.decoder.keeps_microphones = True
        if self.pairing:
            self.pairing.widen(len(self.format.microphones))

    def push(self, chunk: Chunk) -> NDArray[np.float32]:
        """The samples that this chunk completes, which may share its memory. A refused chunk changes nothing."""
        if self.ended:
            raise _ended()
        samples = self.decoder.decode(chunk)
        return self.pairing.push(samples.T).T if self.pairing else samples

    def flush(self) -> NDArray[np.float32]:
        """The samples that waited for playback, if any. The rest of that playback is dropped."""
        if not self.pairing:
            return self.decoder.decode(np.empty(0, np.float32))
        rest = self.pairing.flush().T
        self.pairing.interrupt()
        return rest

    def as_decoded(self, rows: NDArray[np.float32]) -> NDArray[np.float32]:
        """What `push` gave, as the channels of `decoded`. An array must keep its microphones."""
        split = 1 + len(self.decoded.references)
        return np.concatenate([rows[split:], rows[1:split]]) if self.decoded.array else rows

    def reset(self) -> None:
        self.decoder, self.ended = Decoder(self.format), False
        self.decoder.keeps_microphones = self.rows > 1 + len(self.decoded.references)
        self.warnings: list[str] = []
        """What has been logged about the audio, for a service to pass on. Each thing is said once."""
        self.state: dict[str, NDArray[Any]] = {}
        """The mixer's arrays, which a pipeline saves with its own."""
        if len(self.format.microphones) > 1:
            mixer = Mixer(self.format.microphones, self.format.sample_rate, self.warner())
            self.decoder.mix, self.state = mixer.mix, mixer.state
        if self.pairing:
            self.pairing.reset()

    def warner(self) -> Callable[[str], None]:
        """A function that logs a warning and adds it to `warnings`. It does not keep this input alive."""
        return functools.partial(_warn, self.warnings)

    def playback(self) -> Pairing:
        """The pairing, if it can take playback now."""
        if not self.pairing:
            raise StreamError("this stream takes no playback; make it with echo=True")
        if self.ended:
            raise _ended()
        return self.pairing

    def save(self, config: Config, received: int, arrays: Mapping[str, NDArray[Any]]) -> bytes:
        """The snapshot of a pipeline that has this input."""
        pending = self.decoder.pending.hex()
        header = snapshot.Header(
            config=config, format=self.format, received=received, pending=pending, ended=self.ended
        )
        if not self.pairing:
            return snapshot.write(header, arrays)
        pipeline = snapshot.write(header.but(format=self.decoded, pending=""), arrays)
        return echo_snapshot.write(self.format, pending, self.pairing, pipeline)

    @classmethod
    def restore(
        cls, data: bytes, audio: AudioFormat | None = None, pending: str = ""
    ) -> tuple[Self, snapshot.Header, snapshot.Body]:
        """The input that `save` saved, and the pipeline's part.

        Where an outer snapshot holds the input's format and its `pending` bytes, as hexadecimal, give those too.
        """
        pairing = None
        if echo_snapshot.ENVELOPE.holds(data):
            audio, pending, pairing, data = echo_snapshot.read(data, _PATIENCE_MS)
        header, body = snapshot.read(data)
        options: dict[str, Any] = dict(audio or header.format, max_echo_delay_ms=header.format.max_echo_delay_ms)
        source = cls(**options, echo=bool(pairing), stereo=bool(pairing and pairing.replies.stereo))
        if audio and source.decoded != header.format:
            raise SnapshotError("the snapshot's microphone does not match its pipeline")
        source.pairing, source.ended = pairing, header.ended
        source.decoder.pending = bytes.fromhex(pending if audio else header.pending)
        if header.received:
            source.decoder.resume()
        if "mix/" not in str(body.index):  # up to 0.3.0 the mix was the mean, and such a stream goes on so
            source.decoder.mix, source.state = plain_mix, {}
        return source, header, body


class Stream:
    """Base of the classes that take audio. A pipeline owns the input, and a class that runs one shares it."""

    _input: Input

    @property
    def format(self) -> AudioFormat:
        """The stream's audio options."""
        return self._input.format

    def played(self, reply: Chunk, *, sample_rate: int | None = None, encoding: Encoding | None = None) -> None:
        """Take audio that is about to be played: a whole reply, or the next piece of one. It needs `echo=True`.

        It is taken to follow what is still waiting, or else to start now, so call this just before the loudspeaker is
        given it. Up to 120 s can wait. More, or bad audio, raises `AudioError` and changes nothing.

        Args:
            reply: An array of shape (n,) or (n, channels), or the bytes of mono audio.
            sample_rate: The reply's rate, in Hz. By default, the microphone's.
            encoding: How the reply's bytes are read. By default, as the microphone's are.
        """
        rate = self.format.sample_rate if sample_rate is None else sample_rate
        self._input.playback().played(reply, rate, encoding or self.format.encoding)

    def interrupted(self) -> None:
        """Playback was cut off: drop what `played` was given, but the microphone has not reached."""
        self._input.playback().interrupt()

    def __reduce__(self: Any) -> tuple[Any, ...]:
        # A field-by-field copy would keep pointing into this stream's memory.
        return type(self).restore, (self.snapshot(),)


def _warn(warnings: list[str], text: str) -> None:
    logging.getLogger("streamfront").warning("warning: %s", text)
    warnings.append(text)


def _ended() -> StreamError:
    return StreamError("the stream has ended; call reset() to start another")
