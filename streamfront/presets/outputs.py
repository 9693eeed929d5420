"""The outputs that any config can add, and the stages that supply them."""

import functools
from collections.abc import Mapping, Sequence
from typing import TypeVar

from streamfront import stages as s
from streamfront.core import lazy
from streamfront.core.audio_format import AudioFormat
from streamfront.core.config import MAX_STAGES, Config
from streamfront.errors import ConfigError, unknown
from streamfront.presets import array
from streamfront.presets import echo as echoes
from streamfront.stages.voice.endpointer import ENDPOINTS

_AnyStage = TypeVar("_AnyStage", bound=s.Stage)

_FAMILIES = {
    "garner": "bands noise",
    "voice": "speech foreground talker",
    "phones": "phones phones.logs",
    "sohn": "snr_db",
    "cleaning": "audio",
    "multistream": "reliability stream_weights",
    "enhanced": "keep",
}
SUPPLIERS: Mapping[str, Sequence[s.Stage]] = lazy.Catalogue("streamfront.presets", "SUPPLIERS", _FAMILIES)
"""For each output, the stages to append when a config does not write it. They may read each other's."""

VERDICTS = "speech", "foreground"
"""The outputs that bring events. Those follow `speech` if both are asked for, unless the config has an endpointer."""

_FOREGROUNDS = "foreground", "talker_tracker"


def complete(config: Config, outputs: Sequence[str] | None = None, audio: AudioFormat | None = None) -> Config:
    """`config` with these outputs, and whatever stages they still need. The canceller and the array go first."""
    names = config.outputs if outputs is None else outputs.split(",") if isinstance(outputs, str) else outputs
    audio = audio if audio and (audio.references or audio.array) else None
    return _completed(config, tuple(dict.fromkeys(str(name).strip() for name in names)), audio)


def endpointing_on(config: Config, verdict: str | None) -> Config:
    """`config`, with events that follow `speech` or `foreground`. With `None`, an endpointer of its own stays."""
    if verdict is None and ENDPOINTS in _written(config.stages):
        return config
    if (verdict := "speech" if verdict is None else verdict) not in VERDICTS:
        raise ConfigError(unknown("signal to endpoint on", verdict, VERDICTS))
    endpointers = [stage for stage in config.stages if isinstance(stage, s.Endpointer)] or [s.Endpointer()]
    stages = [stage for stage in config.stages if stage not in endpointers]
    _supply(verdict, stages)
    return config.but(stages=[*stages, _following(endpointers[-1], verdict, stages)])


def with_audio_options(config: Config, max_attenuation_db: float | None, level_dbfs: float | None) -> Config:
    """A config that gives cleaned audio, with a bound on its attenuation and a level for its speech, if given."""
    stages = list(config.stages)
    for name, value in (("max_attenuation_db", max_attenuation_db), ("level_dbfs", level_dbfs)):
        if value is not None and "audio" not in _written(stages):
            raise ConfigError(f"{name} is for cleaned audio; take the preset clean, or the output audio")
    if max_attenuation_db is not None:
        denoise = last_of(s.Denoise, stages)
        stages = [one.but(max_attenuation_db=max_attenuation_db) if one.type == denoise.type else one for one in stages]
    if level_dbfs is not None:
        own = [stage for stage in stages if isinstance(stage, s.GainControl)]
        stages = [stage for stage in stages if stage not in own]
        _supply("speech", stages)
        default = s.GainControl(speech="foreground" if "talker" in _written(stages) else "speech")
        stages = echoes.gated([*stages, (own[-1] if own else default).but(level_dbfs=level_dbfs)])
    return config.but(stages=stages)


@functools.lru_cache(maxsize=256)
def _completed(config: Config, names: tuple[str, ...], audio: AudioFormat | None) -> Config:
    wanted = [name for name in names if name != ENDPOINTS]
    if not wanted:
        raise ConfigError("outputs is empty; name at least one signal")
    stages = list(config.stages)
    if audio and audio.array:
        stages = array.ahead_of(stages, audio)
    if (audio and not audio.array) or (set(wanted) - _written(stages)) & set(echoes.OUTPUTS):
        stages = echoes.ahead_of(stages, audio or AudioFormat())
    for name in wanted:
        _supply(name, stages)
    stages = array.directed(echoes.gated(stages))
    # A user's own stage may write a signal of the name "foreground" that is no probability.
    if "speech" in wanted or ("foreground" in wanted and any(stage.type in _FOREGROUNDS for stage in stages)):
        wanted.append(ENDPOINTS)
        if any(ENDPOINTS in stage.writes and not isinstance(stage, s.Endpointer) for stage in stages):
            raise ConfigError(f"an endpointer, and no other stage, writes the signal {ENDPOINTS!r}")
        if ENDPOINTS not in _written(stages):
            stages.append(_following(s.Endpointer(), "speech" if "speech" in wanted else "foreground", stages))
    if len(stages) > MAX_STAGES:
        raise ConfigError(f"with its outputs this config has {len(stages)} stages; the limit is {MAX_STAGES}")
    return config.but(stages=stages, outputs=wanted)


def last_of(kind: type[_AnyStage], stages: Sequence[s.Stage]) -> _AnyStage:
    """The last stage of this class in a completed config."""
    for stage in reversed(stages):
        if isinstance(stage, kind):
            return stage
    raise ConfigError(f"this needs the stage {kind.model_fields['type'].default!r}, which the config replaces")


def _following(endpointer: s.Endpointer, verdict: str, stages: Sequence[s.Stage]) -> s.Endpointer:
    """The endpointer, on this signal. If a tracker writes that, a start waits for its verdict."""
    writer = [stage for stage in stages if verdict in stage.writes][-1]
    return endpointer.but(source=verdict, talker=writer.writes[1] if writer.type == "talker_tracker" else None)


def _written(stages: Sequence[s.Stage]) -> set[str]:
    return {"samples", *(name for stage in stages for name in stage.writes)}


def _supply(name: str, stages: list[s.Stage]) -> None:
    if name in _written(stages):
        return
    if name not in SUPPLIERS:
        offered = {*SUPPLIERS, *(other for other in _written(stages) if "." not in other)}
        raise ConfigError(unknown("output", name, offered - {ENDPOINTS}))
    for stage in SUPPLIERS[name]:
        if not _written(stages).issuperset(stage.writes):
            for source in filter(None, stage.reads):
                _supply(source, stages)
            stages.append(stage)
