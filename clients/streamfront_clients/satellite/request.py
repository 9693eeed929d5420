"""A request's live audio, on its way to Home Assistant."""

from streamfront import ListenerEvent
from streamfront.wake.engine import RATE

_BEFORE_SPEECH_S = 0.3


class Request:
    """16-bit samples, in which each long pause is shortened to about half a second.

    Home Assistant has an endpointer of its own, which a satellite cannot turn off. This keeps it from ending a request
    in a pause that the listener has waited out.
    """

    def __init__(self) -> None:
        self.audio = bytearray()
        self._pause: list[ListenerEvent] | None = None
        self._resumed_at = 0.0

    @property
    def seconds(self) -> float:
        return len(self.audio) / 2 / RATE

    def follow(self, event: ListenerEvent) -> None:
        """Take the events of its turn, and of the turns that revise it."""
        if event.type == "turn_pause":
            self._pause = self._pause or []
        elif event.type in ("turn_start", "turn_resume") and self._pause is not None:
            held, self._pause, self._resumed_at = self._pause, None, event.time - _BEFORE_SPEECH_S
            for one in held:
                self.follow(one)
        elif event.audio is not None and self._pause is not None:
            self._pause.append(event)
        elif event.audio is not None:
            samples = event.audio[max(round((self._resumed_at - (event.start or 0)) * RATE), 0) :]
            self.audio += (samples * 32_768).round().clip(-32_768, 32_767).astype("<i2").tobytes()
