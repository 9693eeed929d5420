"""Listeners, priced and checked against the server's limits before they are built. Call these off the event loop."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

from streamfront import Config, Listener, ListenerEvent
from streamfront.audio.input import Input
from streamfront.core.audio_format import AudioFormat
from streamfront.core.plan import Plan
from streamfront.presets import preset
from streamfront.presets.separation import sources_in
from streamfront.protocol import ServiceError, from_base64, listen
from streamfront.protocol.listen import Command, Query
from streamfront.turns import snapshot
from streamfront.turns.setup import set_up
from streamfront_server.runtime import limits
from streamfront_server.runtime.place import Priced
from streamfront_server.runtime.worker import Worker
from streamfront_server.settings import ServerSettings

Events = list[ListenerEvent]

_TURNS_COST = 4e7  # in operations a second, for the work that lies outside the pipeline
_HISTORY_S = 5
_SEPARATED_S = 40  # of the sources that an array separates: as much as a listener holds with the default timings
_MOST_CHARACTERS = 4000
_PADDING_STEPS = range(3, 10)  # of 0.1 s. The fewest outlast the detector's hangover
_SILENCE = {"mulaw": b"\xff", "alaw": b"\xd5"}


@dataclass(frozen=True, kw_only=True)
class CheckedListener(limits.Checked[Events]):
    plan: Plan
    limits: ServerSettings

    @property
    def is_in_turn(self) -> bool:
        return self.pipe.state in ("speaking", "paused")

    @functools.cached_property
    def array_bytes(self) -> int:
        sources = len(sources_in(self.plan.signals))
        separated = 4 * sources * self.plan.grid.rate * _SEPARATED_S
        return limits.array_state_bytes(self.plan, self.pipe._pipe.config) + separated

    def obey(self, command: Command) -> Events:
        """Gives the events that follow at once."""
        listener: Listener = self.pipe
        if command.type in ("played", "interrupted") and not listener._input.pairing:
            raise ServiceError("bad_message", f"{command.type} needs echo=true in the URL")
        match command:
            case listen.Replying() | listen.Announcing():
                setattr(listener, command.type, getattr(command, command.type))
            case listen.Played():
                audio = from_base64(command.audio, "bad_message", "played: its audio")
                listener.played(audio, sample_rate=command.sample_rate, encoding=command.encoding)
            case listen.SetTimings():
                listener.set_timings(**command.timings)
            case _:
                getattr(listener, command.type)()
        self.check_memory()
        return listener.push(b"")

    def finish_turn(self) -> tuple[Events, float]:
        """After `end_turn`, add the silence that brings the turn's last samples through. Gives its seconds too."""
        audio, events, steps = self.pipe.format, [], 0
        samples = audio.sample_rate // 10
        while steps < _PADDING_STEPS.start or (self.is_in_turn and steps in _PADDING_STEPS):
            events += self.pipe.push(_SILENCE.get(audio.encoding, b"\0") * audio.sample_bytes * samples)
            steps += 1
        return events, steps * samples / audio.sample_rate

    def check_memory(self) -> None:
        """A listener holds its open turn. The longest must still fit a `restore`, which also bounds its memory."""
        listener, plan = self.pipe, self.plan
        held_s = (listener.max_ms + listener.pre_roll_ms + listener.pause_ms) / 1000 + listener.revise_s + _HISTORY_S
        pairing = listener._input.pairing
        playback = pairing.reference.end - pairing.reference.start if pairing else 0
        state_bytes = plan.state_bytes - self.array_bytes
        in_base64 = 4 / 3 * (state_bytes + 4 * held_s * plan.layout.width / plan.grid.hop_s + 4 * playback)
        waiting = f" and {playback / listener.format.sample_rate:.0f} s of playback waiting" if playback else ""
        what = f"with max_ms={listener.max_ms:g}{waiting}, the largest snapshot's size in bytes"
        limits.within(round(in_base64), self.limits, "max_restore_bytes", what)


def price(query: Query, audio: AudioFormat, worker: Worker) -> Priced[CheckedListener]:
    wake, commands = _wake_words(query, worker), [text for text in query.commands or () if text.strip()]
    options = query.model_dump(exclude={"preset", "exact", *listen.Timings.model_fields})
    options |= {"config": preset(query.preset) if query.preset else None, "wake": wake, "commands": commands}
    options |= dict(audio, array=query.array)
    config, paired, *_ = set_up(**options)
    audio = audio.but(array=paired.array)
    limits.within(audio.channels, worker.settings, "max_channels", "channels")
    cost = limits.checked_cost(config, paired if query.echo else audio, worker.settings)
    cost += _engines_cost(wake, config, worker)
    return _priced(lambda: Listener(**options, **query.timings), cost, worker.settings)


def price_snapshot(data: bytes, query: Query, worker: Worker) -> Priced[CheckedListener]:
    """The URL's wake words take the place of the snapshot's, which could name a file."""
    wake, (header, _, pipeline) = _wake_words(query, worker), snapshot.read(data)
    limits.within(header.format.channels, worker.settings, "max_channels", "channels")
    _, inner, _ = Input.restore(pipeline)
    cost = limits.snapshot_cost(inner, worker.settings) + _engines_cost(wake, inner.config, worker)
    sample_bytes = sum(header.spans[0]) * header.format.sample_bytes + len(header.pending) // 2
    return _priced(lambda: Listener.restore(data, wake=wake), cost, worker.settings, sample_bytes)


def _wake_words(query: Query, worker: Worker) -> list[str]:
    """Its commands count too. The library limits each phrase, but only after it has looked up the words."""
    texts = [*(query.wake or ()), *(query.commands or ())]
    limits.within(len(texts), worker.settings, "max_phrases", "the number of wake words and commands")
    if (length := sum(map(len, texts))) > _MOST_CHARACTERS:
        raise ServiceError("over_limit", f"the phrases have {length:,} characters; the limit is {_MOST_CHARACTERS:,}")
    return worker.wake_words.chosen(query.wake)


def _engines_cost(wake: list[str], config: Config, worker: Worker) -> float:
    """Each source that an array separates has engines of its own."""
    cost, sources = worker.wake_words.cost(wake), len(sources_in(config.outputs))
    if sources:
        what = "unless array=false, wake word engines also hear each separated source; their cost"
        limits.within(round(cost * (1 + sources)), worker.settings, "max_cost", what)
    return cost * (1 + sources)


def _priced(
    make: Callable[[], Listener], cost: float, settings: ServerSettings, sample_bytes: int = 0
) -> Priced[CheckedListener]:
    cost += _TURNS_COST
    limits.within(round(cost), settings, "max_cost", "the listener's cost in operations a second")

    def build() -> CheckedListener:
        listener = make()
        plan = listener._pipe._engine.plan
        checked = CheckedListener(listener, cost, sample_bytes=sample_bytes, plan=plan, limits=settings)
        checked.check_memory()
        return checked

    return cost, build
