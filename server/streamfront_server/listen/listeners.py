"""Listeners, checked against the server's limits before they are built. Call these off the event loop."""

from collections.abc import Sequence
from dataclasses import dataclass

from streamfront import Config, Listener, ListenerEvent, listener_protocol
from streamfront.core.audio_format import AudioFormat
from streamfront.core.grid import Grid
from streamfront.core.plan import Plan, plan_for
from streamfront.listener_protocol import Command, Query
from streamfront.presets import DEFAULT_PRESET, preset
from streamfront.presets.listening import listening
from streamfront.presets.outputs import with_audio_options
from streamfront.turns import snapshot
from streamfront.turns.taker import OFFER_MS
from streamfront_server.runtime import limits
from streamfront_server.settings import ServerSettings

Events = list[ListenerEvent]

_TURNS_COST, _WORD_COST = 4e7, 4e7  # in operations a second, for the work that lies outside the pipeline
_HISTORY_S = 5


@dataclass(frozen=True, kw_only=True)
class CheckedListener(limits.Checked[Events]):
    plan: Plan
    limits: ServerSettings

    @property
    def grid(self) -> Grid:
        return self.plan.grid

    def obey(self, command: Command) -> None:
        listener: Listener = self.pipe
        match command:
            case listener_protocol.Replying():
                listener.replying = command.replying
            case listener_protocol.StartTurn():
                listener.start_turn()
            case listener_protocol.EndTurn():
                listener.end_turn()
            case listener_protocol.SetTimings():
                for name, value in command.timings.items():
                    setattr(listener, name, value)
                self.check_memory()

    def check_memory(self) -> None:
        """A listener holds its open turn. The longest must still fit a `restore`, which also bounds its memory."""
        listener, plan = self.pipe, self.plan
        held_s = (listener.max_ms + listener.pre_roll_ms + listener.pause_ms) / 1000 + listener.revise_s + _HISTORY_S
        in_base64 = 4 / 3 * (plan.state_bytes + 4 * held_s * plan.layout.width / plan.grid.hop_s)
        what = f"with max_ms={listener.max_ms:g}, the largest snapshot's size in bytes"
        limits.within(round(in_base64), self.limits, "max_restore_bytes", what)


def build(query: Query, audio: AudioFormat, wake: Sequence[str], settings: ServerSettings) -> CheckedListener:
    config = preset(query.preset or DEFAULT_PRESET)
    outputs = query.outputs or (config.outputs if query.preset else ())
    if query.max_attenuation_db is not None:
        config = with_audio_options(_with_a_cleaner(config), query.max_attenuation_db, None)
    follows = bool(wake) if query.follow_talker is None else query.follow_talker
    whole = query.cleaning(listening(config, outputs, audio, follow_talker=follows, pause_ms=OFFER_MS))
    cost = limits.checked_cost(whole, audio, settings)
    options = {"follow_talker": follows, "push_to_talk": query.push_to_talk, **query.timings, **dict(audio)}
    listener = Listener(config, wake=wake, outputs=outputs, level_dbfs=query.level_dbfs, **options)
    return _checked(listener, whole, cost, wake, settings)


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


def _with_a_cleaner(config: Config) -> Config:
    """With the one that a listener would add."""
    has_one = any("audio" in stage.writes for stage in config.stages)
    return config if has_one else config.but(stages=[*config.stages, *preset("clean-asr").stages])
