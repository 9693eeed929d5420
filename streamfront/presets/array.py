"""A microphone array's stages, which go ahead of any config."""

from __future__ import annotations

from collections.abc import Sequence

from streamfront import stages as s
from streamfront.core.audio_format import AudioFormat
from streamfront.presets import echo


def ahead_of(stages: Sequence[s.Stage], audio: AudioFormat) -> list[s.Stage]:
    """The array, within the echo canceller if there is a reference, and then `stages`.

    One of those that is of the same kind, and writes the same signals, stands in for its default.
    """
    has_echo = bool(audio.references)
    mask = s.ArrayMask(source="echo.filtered" if has_echo else "array.mix", edition=2)
    defaults = [
        s.MicrophoneScreening(),
        s.ArrayBlocks(echo=has_echo),
        s.ArraySpectra(),
        mask,
        s.Wpe(),
        s.Beamformer(),
        s.Direction(),
    ]
    defaults.append(s.ArrayEchoReport() if has_echo else s.ArraySynthesis())
    own = {(stage.type, *stage.writes): stage for stage in stages}
    screening, blocks, *array = (own.get((stage.type, *stage.writes), stage) for stage in defaults)
    rest = [_as_kind(s.EchoFilter, one) for one in stages if one not in (screening, blocks, *array)]
    if not has_echo:
        return [screening, blocks, *array, *rest]
    rest = echo.ahead_of(rest, audio)
    at = [stage.type for stage in rest].index("echo_filter")
    return [screening, *rest[:at], blocks, _as_kind(s.ArrayEchoFilter, rest[at]), *array, *rest[at + 1 :]]


def directed(stages: Sequence[s.Stage]) -> list[s.Stage]:
    """With the talker tracker told where speech comes from, if there is an array."""
    told = next((stage.target for stage in stages if stage.type == "direction"), None)  # type: ignore[attr-defined]
    return [stage.but(direction=told) if told and stage.type == "talker_tracker" else stage for stage in stages]


def _as_kind(kind: type[s.EchoFilter], stage: s.Stage) -> s.Stage:
    """An echo filter's settings, for one microphone or for an array. Any other stage stays as it is."""
    if not isinstance(stage, s.EchoFilter):
        return stage
    return kind(**{name: value for name, value in stage if name in s.EchoFilter.model_fields and name != "type"})
