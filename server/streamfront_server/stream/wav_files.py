"""A stream of WAV files, one after another, as speech synthesisers send them. It may be cut anywhere."""

from streamfront.audio.containers.identify import HEAD_BYTES, identify
from streamfront.audio.containers.mpeg import tag_bytes
from streamfront.audio.containers.wav import SCRAP_BYTES, before_next_file, filler_bytes
from streamfront.audio.pcm import to_floats
from streamfront.core.audio_format import WIDTHS, AudioFormat
from streamfront.errors import AudioError
from streamfront.protocol import ServiceError, WavData
from streamfront_server.stream.preamble import MAX_HEADER_BYTES, read_preamble


class WavFiles:
    """Takes the bytes that follow the first header, and gives their samples in the pipeline's encoding."""

    def __init__(self, audio: AudioFormat, wav: WavData, position: int) -> None:
        self.wav = wav
        """Of the latest file."""
        self.instant_bytes = WIDTHS[wav.stored_as or audio.encoding] * audio.channels
        self._audio = audio
        self._held, self._position = bytearray(), position  # what is not yet settled, and where it begins
        self._skipping = self._scrap = 0

    @property
    def covered(self) -> int:
        """The count of input bytes from which a stream that knows only `wav` can go on."""
        return self._position if self.wav.ends_at is None else min(self._position, self.wav.ends_at)

    def samples_in(self, data: bytes, ended: bool = False) -> bytes:
        self._held += data
        samples = bytearray()
        while self._held:
            before = self._position, self.wav
            if self.wav.ends_at is None or self._position < self.wav.ends_at:
                samples += self._read_samples(ended)
            else:
                self._read_between_files(ended)
            if (self._position, self.wav) == before:
                break
        if self.wav.stored_as:
            return to_floats(bytes(samples), self.wav.stored_as).astype("<f4", copy=False).tobytes()
        return bytes(samples)

    def _read_samples(self, ended: bool) -> bytearray:
        left = len(self._held) + 1 if self.wav.ends_at is None else self.wav.ends_at - self._position
        sure, is_followed = before_next_file(self._held[:left], ended)
        if is_followed:
            left = sure
            self.wav = self.wav.but(ends_at=self._position + left)
        if left <= len(self._held):
            return self._take(left)[: left - left % self.instant_bytes]
        return self._take(sure - sure % self.instant_bytes)

    def _read_between_files(self, ended: bool) -> None:
        if not self._skipping and (len(self._held) >= HEAD_BYTES or ended):
            head = bytes(self._held[:HEAD_BYTES])
            if identify(head) and not tag_bytes(head):
                self._read_header(ended)
            else:
                self._skipping = filler_bytes(head) or self._measure_scrap()
        self._skipping -= len(self._take(self._skipping))

    def _read_header(self, ended: bool) -> None:
        preamble = read_preamble(bytes(self._held[: MAX_HEADER_BYTES + 1]), self._audio, ended)
        if preamble and preamble.is_recording:
            raise ServiceError("unsupported_audio", "WebM, Ogg or MP4 follows a WAV file; open a new stream for it")
        if not preamble or not preamble.wav:
            return
        first, this = _describe(self._audio, self.wav), _describe(preamble.audio, preamble.wav)
        if this != first:
            raise AudioError(f"a WAV file of {this} follows one of {first}; open a new stream for it")
        ends_at = preamble.wav.ends_at
        self.wav, self._scrap = self.wav.but(ends_at=ends_at and self._position + ends_at), 0
        self._take(preamble.length)

    def _measure_scrap(self) -> int:
        length = max(before_next_file(self._held, ended=False)[0], 1)
        self._scrap += length
        if self._scrap > SCRAP_BYTES:
            remedy = "give each piece its own header, or the first a length of 0xFFFFFFFF"
            raise AudioError(f"the audio goes on past the length that its WAV header states; {remedy}")
        return length

    def _take(self, most: int) -> bytearray:
        taken = self._held[:most]
        del self._held[:most]
        self._position += len(taken)
        return taken


def _describe(audio: AudioFormat, wav: WavData) -> str:
    return f"{audio.sample_rate} Hz, {audio.channels}-channel {wav.stored_as or audio.encoding}"
