"""The phones of English, in ARPAbet without stress, and the CMU Pronouncing Dictionary."""

import functools
import gzip
import re
import unicodedata

from streamfront.models import SHIPPED

PHONES = tuple(
    "sil AA AE AH AO AW AY EH ER EY IH IY OW OY UH UW W Y L R M N NG V DH Z ZH F TH S SH HH JH CH B D G P T K".split()  # noqa: SIM905
)
"""The network's labels: no phone, the vowels, and then the consonants by manner."""
SILENCE = 0
VOWELS = PHONES[1:16]

Pronunciation = tuple[str, ...]

_ENTRY = re.compile(r"^([^ (\n]+)(?:\(\d\))? (.+)$", re.MULTILINE)


def words_of(text: str) -> list[str]:
    """The words of a text as the dictionary spells them: in lower case, with no accents and no punctuation."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+(?:'[^\W_]+)*", plain.replace("\N{RIGHT SINGLE QUOTATION MARK}", "'"))


def pronunciations(word: str) -> list[Pronunciation]:
    """The ways to say a word, the usual one first. A word that the dictionary lacks has none."""
    text = _text()
    start = text.find(f"\n{word} ")
    nearby = text[start : text.rfind("\n", start, start + 2000)] if start >= 0 else ""
    return [tuple(phones.split()) for entry, phones in _ENTRY.findall(nearby) if entry == word]


def whole() -> dict[str, list[Pronunciation]]:
    """Every word with its pronunciations, for training. It takes 40 MB, which `pronunciations` spares."""
    entries: dict[str, list[Pronunciation]] = {}
    for word, phones in _ENTRY.findall(_text()):
        entries.setdefault(word, []).append(tuple(phones.split()))
    return entries


@functools.cache
def _text() -> str:
    return "\n" + gzip.decompress((SHIPPED / "cmudict.gz").read_bytes()).decode()
