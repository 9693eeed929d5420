"""Phones, and the search for phrases among them."""

from streamfront import stages as s
from streamfront.presets.cleaning import PRESETS

_PHONES = (s.VoiceSpectrum(), s.VoiceBands(), s.PhoneNetwork())

SUPPLIERS = {"phones": _PHONES, "phones.logs": _PHONES}

OF_CLEANED_AUDIO = (
    s.Reframe(target="cleaned.samples"),
    _PHONES[0].apart("cleaned").but(source="cleaned.samples"),
    _PHONES[1].apart("cleaned"),
    _PHONES[2].apart("cleaned").but(aligned=False),
)
"""Writes `cleaned.phones` from `audio`. They lag it by 180 ms, so that nothing else has to wait for them."""

AS_A_LISTENER_HEARS = PRESETS["clean-asr"].but(stages=[*PRESETS["clean-asr"].stages, *OF_CLEANED_AUDIO])
"""A listener's own chain, from the samples to `audio` and `cleaned.phones`."""

SEARCH = s.PhraseSearch(source="cleaned.phones.logs")
"""Writes `phrases` from `cleaned.phones`, once it is given some."""
