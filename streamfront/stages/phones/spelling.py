"""A phrase as text, and the phones that it stands for.

The text is English words, or `name=SOUNDS`. Sounds are phones in capitals, such as `HH EY`, or other words that sound
the same, and `|` stands between several ways to say it. Written out with its phones, a phrase needs no dictionary.
"""

import itertools
from collections.abc import Iterable
from typing import NamedTuple, TypeVar

from streamfront.errors import ConfigError
from streamfront.stages.phones.dictionary import PHONES, VOWELS, Pronunciation, pronunciations, words_of

MOST_CHARACTERS, MOST_PHONES, MOST_WAYS = 80, 40, 6
"""The limits of a name, of one way to say it, and of those ways."""

_MOST_TEXT = MOST_CHARACTERS + MOST_WAYS * (3 * MOST_PHONES + 3)
_WAKE_PHONES, _WAKE_SYLLABLES = 5, 2

Phone = TypeVar("Phone", str, int)


class Spelling(NamedTuple):
    name: str
    ways: tuple[Pronunciation, ...]

    @property
    def sounds(self) -> str:
        return " | ".join(map(" ".join, self.ways))

    def __str__(self) -> str:
        return f"{self.name}={self.sounds}"

    def for_waking(self) -> "Spelling":
        """Without the ways that ordinary talk would hold too often. Raises `ConfigError` if none is left."""
        ways = tuple(way for way in self.ways if len(way) >= _WAKE_PHONES and _syllables(way) >= _WAKE_SYLLABLES)
        if not ways:
            raise ConfigError(
                f"{self.name!r} ({' '.join(self.ways[0])}) is too short for a wake word, which needs {_WAKE_SYLLABLES} "
                f"syllables and {_WAKE_PHONES} sounds; add a word, as in 'hey {self.name}'"
            )
        return self._replace(ways=ways)


def spell(text: str) -> Spelling:
    """Raises `ConfigError` for a word that the dictionary lacks: nothing is guessed."""
    given, has_sounds, sounds = text.partition("=")
    if len(given) > MOST_CHARACTERS or len(text) > _MOST_TEXT:
        raise ConfigError(f"the phrase {given[:30]!r} is too long; the limit is {MOST_CHARACTERS} characters")
    name = " ".join(given.replace(",", " ").split())  # a comma stands between phrases in a URL
    if not words_of(name) or not name.isprintable():
        raise ConfigError(f"a phrase needs a name of words, and {given!r} is none")
    texts = sounds.split("|") if has_sounds else [name.lower()]
    if len(texts) > MOST_WAYS:
        raise ConfigError(f"{name!r} has {len(texts)} ways to say it; the limit is {MOST_WAYS}")
    by_rank = itertools.chain(*itertools.zip_longest(*(_ways(one, name) for one in texts)))
    ways = tuple(dict.fromkeys(filter(None, by_rank)))[:MOST_WAYS]
    if (longest := max(map(len, ways))) > MOST_PHONES:
        raise ConfigError(f"{name!r} has {longest} sounds; the limit is {MOST_PHONES}")
    return Spelling(name, ways)


def _ways(text: str, name: str) -> list[Pronunciation]:
    """The pronunciations that depart least from each word's usual one."""
    choices: list[list[Pronunciation]] = []
    for token in text.split():
        phone = token.rstrip("012")  # ARPAbet's marks of stress
        choices += [[(phone,)]] if phone in PHONES[1:] else [_looked_up(word, name) for word in words_of(token)]
    if not choices:
        raise ConfigError(f"the sounds of {name!r} are empty")
    ranked: list[tuple[int, Pronunciation]] = [(0, ())]
    for ways in choices:
        ranked = sorted((rank + n, so_far + way) for rank, so_far in ranked for n, way in enumerate(ways))[:MOST_WAYS]
    return [without_doubles(way) for _, way in ranked]


def without_doubles(phones: Iterable[Phone]) -> tuple[Phone, ...]:
    """A phone that comes twice in a row is said once: "bus stop" has one S."""
    return tuple(phone for phone, _ in itertools.groupby(phones))


def _looked_up(word: str, name: str) -> list[Pronunciation]:
    if found := pronunciations(word):
        return found
    raise ConfigError(
        f"the dictionary lacks {word!r}, in {name!r}. Write numbers as words. Give a name's sounds as other words or "
        "as phones: Phrase('hey siobhan', sounds='hey shove on'), or as text, 'hey siobhan=HH EY SH AH V AO N'. "
        "Or teach it three sayings: Phrase.from_recordings, or `streamfront phrase --learn`"
    )


def _syllables(way: Pronunciation) -> int:
    return sum(phone in VOWELS for phone in way)
