"""Listeners, checked against the server's limits before they are built. Call these off the event loop."""

from collections.abc import Sequence
from dataclasses import dataclass

from streamfront import Config, Listener, ListenerEvent
from streamfront.core.audio_format import AudioFormat
from streamfront.core.plan import Plan, plan_for
from streamfront.presets import preset
from streamfront.protocol import listen
from streamfront.protocol.listen import Command, Query
from streamfront.turns import snapshot
from streamfront.turns.setup import set_up
from streamfront_server.runtime import limits
from streamfront_server.settings import ServerSettings

Events = list[ListenerEvent]

_TURNS_COST, _WORD_COST = 4e7, 4e7  # in operations a second, for the work that lies outside the pipeline
_HISTORY_S = 5


@dataclass(frozen=True, kw_only=True)
class CheckedListener(limits.Checked[Events]):
    plan: Plan
    limits: ServerSettings

    def obey(self, command: Command) -> None:
        listener: Listener = self.pipe
        match command:
            case listen.Replying():
                listener.replying = command.replying
            case listen.StartTurn():
                listener.start_turn()
            case listen.EndTurn():
                listener.end_turn()
            case listen.SetTimings():
                listener.set_timings(**command.timings)
                self.check_memory()

    def check_memory(self) -> None:
        """A listener holds its open turn. The longest must still fit a `restore`, which also bounds its memory."""
        listener, plan = self.pipe, self.plan
        held_s = (listener.max_ms + listener.pre_roll_ms + listener.pause_ms) / 1000 + listener.revise_s + _HISTORY_S
        in_base64 = 4 / 3 * (plan.state_bytes + 4 * held_s * plan.layout.width / plan.grid.hop_s)
        what = f"with max_ms={listener.max_ms:g}, the largest snapshot's size in bytes"
        limits.within(round(in_base64), self.limits, "max_restore_bytes", what)


def build(query: Query, audio: AudioFormat, wake: Sequence[str], settings: ServerSettings) -> CheckedListener:
    options = query.model_dump(include={"follow_talker", "push_to_talk", "outputs", "level_dbfs", "max_attenuation_db"})
    options |= {"config": preset(query.preset) if query.preset else None, "wake": wake, **dict(audio)}
    setup = set_up(**options)
    cost = limits.checked_cost(setup.config, audio, settings)
    return _checked(Listener(**options, **query.timings), setup.config, cost, wake, settings)


def restore(data: bytes, wake: Sequence[str], settings: ServerSettings) -> tuple[CheckedListener, int]:
    """The listener that a snapshot holds, and the bytes of samples that it has had. Its own wake words are ignored."""
    header, _, pipeline = snapshot.read(data)
    limits.within(header.format.channels, settings, "max_channels", "channels")
    inner, cost = limits.checked_snapshot(pipeline, settings)
    checked = _checked(Listener.restore(data, wake=wake), inner.config, cost, wake, settings)
    return checked, sum(header.spans[0]) * header.format.sample_bytes + len(header.pending) // 2


def _checked(
    listener: Listener, config: Config, cost: float, wake: Sequence[str], settings: ServerSettings
) -> CheckedListener:
    cost += _TURNS_COST + _WORD_COST * len(wake)
    limits.within(round(cost), settings, "max_cost", "the listener's cost in operations a second")
    checked = CheckedListener(listener, cost, plan=plan_for(config, listener.format.analysis_rate), limits=settings)
    checked.check_memory()
    return checked
