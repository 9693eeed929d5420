"""What a recording's reader has to tell: why it cannot begin, or what it left out."""

from dataclasses import dataclass, field

from streamfront.errors import AudioError


class UnreadableError(AudioError):
    """A file cannot be begun."""


class NotAudioError(UnreadableError):
    """The bytes have no header that we know. They may be raw PCM."""


class UnsupportedFormatError(UnreadableError):
    """The format is known, but nothing here decodes this file."""


@dataclass
class ReadReport:
    """What a reader found wrong with a recording. `str` gives it as one warning."""

    seconds: float = 0
    """How much has been read so far."""
    damaged: bool = False
    _notes: dict[str, str] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        return list(self._notes.values())

    def note(self, text: str, *, topic: str | None = None) -> None:
        """Only the first on each topic is kept, however broken the file."""
        self._notes.setdefault(topic or text, text)

    def __str__(self) -> str:
        damage = [f"truncated or damaged; using the {self.seconds:.2f} s it holds"] if self.damaged else []
        return "; ".join([*damage, *self.notes])
