"""What a recording's reader has to tell: why it cannot begin, or what it left out."""

import re
from dataclasses import dataclass, field

from streamfront.audio.containers.identify import Container
from streamfront.errors import AudioError

NO_AUDIO = "it has no audio track"

_TEXTS = {
    rb"version https://git-lfs": "a Git LFS pointer; run: git lfs pull",
    rb"#extm3u|ffconcat|file ['/\w]|\[playlist\]|<mpd|<\?xml.*<mpd": "a playlist; give the recordings that it names",
    rb"<!doctype|<html|<\?xml": "a web page; the download may have failed",
    rb"[\t-\r -\xf4]*\Z(?<=.{8})": "text; the commands take a list of recordings whose name ends in .scp",
}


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
    notes: dict[str, str] = field(default_factory=dict)
    """By topic."""

    def note(self, text: str, *, topic: str | None = None) -> None:
        """Only the first on each topic is kept, however broken the file."""
        self.notes.setdefault(topic or text, text)

    def __str__(self) -> str:
        damage = [f"truncated or damaged; using the {self.seconds:.2f} s it holds"] if self.damaged else []
        return "; ".join([*damage, *self.notes.values()])


def refuse_text(head: bytes) -> None:
    """Text is never read as raw PCM, which has no spaces or line ends without other control characters."""
    if re.match(rb"\xff\xfe([\t-\r -\xff]\0){8}", head):
        head = head.decode("utf-16", "ignore").encode()
    for pattern, what in _TEXTS.items() if re.search(rb"\w[ \t\r\n]", head) else ():
        if re.match(pattern, head.removeprefix(b"\xef\xbb\xbf").lstrip(), re.IGNORECASE | re.DOTALL):
            raise NotAudioError(f"not audio but {what}")


def explain(head: bytes, container: Container | None, cause: UnreadableError) -> UnreadableError:
    """Why a file that starts with `head` could not be begun."""
    if container or str(cause) == NO_AUDIO:
        return UnsupportedFormatError(f"this {container.name + ' ' if container else ''}file cannot be read: {cause}")
    # Whoever follows advice to read compressed bytes as PCM gets noise, and no error.
    advice = "if it is raw PCM, give its sample rate" if may_be_pcm(head) else "it may be damaged, encrypted or packed"
    return NotAudioError(f"not audio in a known format; {advice}")


def may_be_pcm(head: bytes) -> bool:
    """Whether bytes a sample or two apart are often alike. In compressed audio, past its headers, 1 in 16 are."""
    tops = [byte >> 4 for byte in re.sub(rb"\0{64,}", b"", head)[-4096:]]
    alike = (sum(map(int.__eq__, tops, tops[lag:])) for lag in (1, 2, 3, 4, 6, 8))
    return len(tops) < 256 or max(alike) > 0.15 * len(tops)
