"""The one pipeline that a listener runs: a canceller, a cleaner, a detector, phones, and perhaps a talker's tracker."""

from collections.abc import Sequence

from streamfront import stages as s
from streamfront.core.audio_format import AudioFormat
from streamfront.core.config import Config
from streamfront.presets import separation
from streamfront.presets.cleaning import PRESETS
from streamfront.presets.outputs import complete, endpointing_on, last_of
from streamfront.presets.phones import OF_CLEANED_AUDIO
from streamfront.presets.withheld import telling_withheld
from streamfront.stages.voice.endpointer import ENDPOINTS

PHONES = "cleaned.phones"
"""Given where the detector is a network of ours. Any other has the last word on what is speech."""


def listening(
    config: Config,
    outputs: Sequence[str],
    audio: AudioFormat,
    search: s.PhraseSearch,
    *,
    follow_talker: bool,
    wakes: bool,
    has_models: bool,
    pause_ms: float,
) -> Config:
    """`config` with all that a listener needs of it. Its endpointer ends speech after `pause_ms`."""
    endpointer = next((stage for stage in reversed(config.stages) if isinstance(stage, s.Endpointer)), s.Endpointer())
    stages = [stage for stage in config.stages if not isinstance(stage, s.Endpointer)]
    if not any("audio" in stage.writes for stage in stages):
        stages += PRESETS["clean-asr"].stages
    stages = list(complete(config.but(stages=stages), ["speech", "snr_db"], audio).stages[:-1])
    meter = last_of(s.SpeechSnr, stages)
    wanted = [*outputs, "audio", meter.source, meter.noise, *(["foreground", "talker"] if follow_talker else [])]
    stages = [stage for stage in complete(config.but(stages=stages), wanted).stages if ENDPOINTS not in stage.writes]
    stages, withheld = telling_withheld([*stages, *OF_CLEANED_AUDIO])
    wanted += withheld + [PHONES] * any(isinstance(stage, s.SpeechNetwork) for stage in stages)
    if search.wake or search.commands:
        stages, wanted = [*stages, search], [*wanted, search.target]
    if audio.array and (search.wake or has_models):
        separating, separated = separation.searched(len(audio.microphones), search, has_models)
        stages, wanted = [*stages, *separating], [*wanted, *separated]
    config, endpointer = (
        config.but(edges="pad" if config.edges == "snip" else config.edges),
        endpointer.but(end_ms=pause_ms),
    )
    if follow_talker and wakes:
        odds = next((stage.target for stage in stages if isinstance(stage, s.EchoOdds)), None)
        gate = s.Proximity(odds=odds, beam=last_of(s.Beamformer, stages).verdict if audio.array else None)
        stages += [gate, endpointer.but(source=gate.target, talker=gate.verdict)]
        return complete(config.but(stages=stages), ["speech", *wanted, *gate.writes])
    config = config.but(stages=[*stages, endpointer])
    return complete(endpointing_on(config, "foreground" if follow_talker else "speech"), ["speech", *wanted])
