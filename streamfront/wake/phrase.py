"""A wake word or a command that is typed, or learned from a few sayings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

from streamfront.errors import ConfigError
from streamfront.stages.phones.spelling import spell

if TYPE_CHECKING:
    from streamfront.recordings.opening import Audio


class Phrase(str):
    """Words and their sounds. It is a string of both, which goes as it is into a config, a URL or a command line.

    >>> Phrase("hey siobhan", sounds="hey shove on")
    'hey siobhan=HH EY SH AH V AA N | HH EY SH AH V AO N'

    Args:
        name: What events call it. Without `sounds`, it must be English words that the dictionary has.
        sounds: ARPAbet's phones in capitals, or other words that sound the same, with `|` between ways to say it.
    """

    __slots__ = ()

    def __new__(cls, name: str, sounds: str | None = None) -> Self:
        if not isinstance(name, str) or not isinstance(sounds, str | None):
            raise ConfigError(f"a phrase and its sounds are text, not {name!r:.40} and {sounds!r:.40}")
        if sounds is not None and "=" in name:
            raise ConfigError(f"{name!r:.80} gives its sounds twice: after '=', and as sounds")
        return super().__new__(cls, spell(name if sounds is None else f"{name}={sounds}"))

    @classmethod
    def from_recordings(cls, name: str, recordings: Sequence[Audio], **audio: Any) -> Self:
        """Learn the sounds from three or more sayings, in any language. Several voices make it better for others.

        Args:
            name: What events call it.
            recordings: Files or arrays, each with one saying and no other speech.
            audio: `extract`'s options, such as the `sample_rate` of arrays.
        """
        from streamfront.wake.learning import learn

        return cls(name, " | ".join(map(" ".join, learn(name, recordings, audio))))

    @property
    def name(self) -> str:
        """What events call it."""
        return self.partition("=")[0]

    @property
    def sounds(self) -> str:
        """Its phones, with `|` between ways to say it."""
        return self.partition("=")[2]
