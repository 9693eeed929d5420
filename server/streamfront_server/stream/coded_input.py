"""A stream's coded audio, held to the limits of PCM. PyAV is imported only once such a stream comes."""

from collections.abc import Iterator
from time import monotonic

from streamfront.core.audio_format import AudioFormat
from streamfront.protocol import Coding, ServiceError
from streamfront_server.settings import ServerSettings

_COST = 1000  # operations for each decoded sample
_LEAST_BYTES_PER_S = 100  # Opus codes digital silence in 150
_HEADER_BYTES = 6  # what even an empty message takes on a WebSocket


class CodedInput:
    """Decodes messages to `s16le`, and counts their bytes.

    The audio may run ahead of what its bytes and the time that has passed account for, by as much as one message of
    PCM can hold. So a few bytes cannot buy hours of work.
    """

    def __init__(self, kind: Coding, channels: int, settings: ServerSettings, input_bytes: int = 0) -> None:
        from streamfront_server.stream import decoders

        if kind == "opus" and channels > 2:
            raise ServiceError("bad_request", f"bare Opus has one channel or two, not {channels}")
        self.kind, self.input_bytes = kind, input_bytes
        self.is_settled = False
        """Whether the stream has taken on the decoded format."""
        self.decoder = decoders.OpusPackets(channels) if kind == "opus" else decoders.Recordings()
        self._allowed_s = self._most_s = settings.max_message_bytes / settings.min_sample_rate
        self._counted_at = monotonic()

    @property
    def cost(self) -> float:
        """Of decoding, in operations a second."""
        return _COST * self.decoder.sample_rate * self.decoder.channels

    def keep_to(self, audio: AudioFormat, packet_ms: float | None) -> None:
        """Convert whatever comes to the format of a stream that is under way."""
        if audio.encoding != "s16le":
            raise ServiceError("bad_snapshot", f"coded audio cannot continue a stream of {audio.encoding}")
        self.decoder.sample_rate, self.decoder.channels = audio.sample_rate, audio.channels
        self.decoder.packet_ms = packet_ms or self.decoder.packet_ms

    def decode(self, message: bytes) -> Iterator[bytes]:
        self._allow(len(message))
        self.input_bytes += len(message)
        return self._counted(self.decoder.decode(message)) if message else iter(())

    def conceal(self, ms: float | None) -> Iterator[bytes]:
        """The samples of a gap in bare packets, in one piece. It is one packet long, unless `ms` is given."""
        self._allow(_HEADER_BYTES)
        return self._counted(iter([self.decoder.conceal(self.decoder.packet_ms or 0 if ms is None else ms)]))

    def flush(self) -> Iterator[bytes]:
        return self._counted(self.decoder.flush())

    def _allow(self, size: int) -> None:
        before, self._counted_at = self._counted_at, monotonic()
        self._allowed_s = min(self._allowed_s + self._counted_at - before, self._most_s) + size / _LEAST_BYTES_PER_S

    def _counted(self, pieces: Iterator[bytes]) -> Iterator[bytes]:
        message_s = 0.0
        for samples in pieces:
            seconds = len(samples) / (2 * self.decoder.sample_rate * self.decoder.channels or 1)
            message_s, self._allowed_s = message_s + seconds, self._allowed_s - seconds
            if message_s > self._most_s or self._allowed_s < 0:
                limit = f"{self._most_s:.0f} s, which is the most that a message of PCM can hold"
                raise ServiceError("too_large", f"these bytes decode to over {limit}; send less at a time")
            yield samples
