"""The echo canceller, which goes ahead of any config."""

from collections.abc import Sequence

from streamfront import stages as s
from streamfront.core.audio_format import MAX_ECHO_DELAY_MS, AudioFormat

OUTPUTS = "echo_delay_ms", "echo_removed_db"

_DETECTORS = "speech_network", "geometric_mean", "sohn"


def ahead_of(stages: Sequence[s.Stage], audio: AudioFormat) -> list[s.Stage]:
    """The canceller and then `stages`. One of those that is of the canceller's own kinds stands in for its default.

    A config that holds a whole canceller, as a snapshot's does, gains only what the audio options ask for.
    """
    own = {stage.type: stage for stage in stages}
    canceller: list[s.Stage] = [s.EchoBlocks(), s.EchoDelay(max_delay_ms=MAX_ECHO_DELAY_MS, averaging_ms=1300)]
    canceller += [s.EchoFilter(), s.EchoSuppressor()]
    if "echo_odds" in own or not all(stage.type in own for stage in canceller):
        canceller.append(s.EchoOdds(noise_patience=4))
    changes: dict[str, dict[str, object]] = {}
    if len(audio.references) == 2:
        canceller.insert(1, s.EchoSideBlocks())
        changes["echo_filter"] = {"side": own.get("echo_side_blocks", canceller[1]).writes[0]}
    if audio.max_echo_delay_ms is not None:
        changes["echo_delay"] = {"max_delay_ms": audio.max_echo_delay_ms}
    kinds = {stage.type: own.get(stage.type, stage).but(**changes.get(stage.type, {})) for stage in canceller}
    return [*kinds.values(), *(stage for stage in stages if stage.type not in kinds)]


def gated(stages: Sequence[s.Stage]) -> list[s.Stage]:
    """With a gate after the detector, if the canceller gives odds for one."""
    kinds = {stage.type for stage in stages}
    writers = [at for at, stage in enumerate(stages) if "speech" in stage.writes]
    if "echo_odds" not in kinds or "echo_gate" in kinds or not writers or stages[writers[-1]].type not in _DETECTORS:
        return list(stages)
    return [*stages[: writers[-1] + 1], s.EchoGate(), *stages[writers[-1] + 1 :]]
