"""From a listener's arguments to its pipeline's config. Nothing is built, so a server can price it first."""

from collections.abc import Sequence
from typing import NamedTuple, Unpack

from pydantic import Field

from streamfront.audio.input import AudioOptions, Input
from streamfront.core.audio_format import AudioFormat
from streamfront.core.config import Config
from streamfront.core.settings import Settings
from streamfront.errors import ConfigError, SnapshotError
from streamfront.pipeline import Pipeline
from streamfront.presets import DEFAULT_PRESET, ConfigLike, load_config
from streamfront.presets.listening import listening
from streamfront.presets.outputs import with_audio_options
from streamfront.presets.phones import SEARCH
from streamfront.stages.phones.search import PhraseSearch
from streamfront.turns.taker import OFFER_MS
from streamfront.wake import choice
from streamfront.wake.engine import WakeWordEngine
from streamfront.wake.phrase import Phrase


class Options(Settings):
    """What a listener was made with, apart from its config, its audio format and its timings."""

    wake: tuple[str | None, ...]
    """Phrases, names and files. `None` stands for an engine of the user's own."""
    sensitivity: float = Field(default=0.5, ge=0, le=1)
    follow_talker: bool
    one_voice: bool = True
    """Nobody else is heard between turns either."""
    push_to_talk: bool
    live_audio: bool = False
    outputs: tuple[str, ...]
    """The signals of an utterance's frames."""


class Setup(NamedTuple):
    config: Config
    """That of the whole pipeline."""
    format: AudioFormat
    """That of the decoded audio, with its reference."""
    options: Options
    words: list[str | WakeWordEngine]
    audio: AudioOptions
    """The pipeline's, in which it is settled whether the microphones are an array."""


def set_up(
    config: ConfigLike | None,
    *,
    wake: choice.Wake,
    sensitivity: float,
    commands: choice.Commands,
    follow_talker: bool | None,
    push_to_talk: bool,
    live_audio: bool,
    outputs: Sequence[str] | None,
    level_dbfs: float | None,
    max_attenuation_db: float | None,
    **audio: Unpack[AudioOptions],
) -> Setup:
    """Takes the arguments of `Listener`, which has their defaults, but for the timings."""
    if audio.get("array") is None:
        audio["array"] = Input(**audio).format.for_listener().array
    stream, words, given = Input(**audio).decoded, choice.listed(wake), load_config(config or DEFAULT_PRESET)
    if words and push_to_talk:
        raise ConfigError("push_to_talk=True hears no wake word; leave it out, and start_turn() works beside one")
    if outputs is None:
        outputs = given.outputs if config else ()
    options = Options(
        wake=tuple(word if isinstance(word, str) else None for word in words),
        sensitivity=sensitivity,
        follow_talker=bool(words) if follow_talker is None else follow_talker,
        one_voice=bool(follow_talker),
        push_to_talk=push_to_talk,
        live_audio=live_audio,
        outputs=tuple(name.strip() for name in (outputs.split(",") if isinstance(outputs, str) else outputs)),
    )
    search = SEARCH.but(
        wake=choice.phrases_for(words), commands=choice.listed_commands(commands), sensitivity=sensitivity
    )
    whole = listening(
        given,
        options.outputs,
        stream,
        search,
        follow_talker=options.follow_talker,
        wakes=bool(words),
        has_models=any(isinstance(word, str) and not isinstance(word, Phrase) for word in words),
        pause_ms=OFFER_MS,
    )
    return Setup(with_audio_options(whole, max_attenuation_db, level_dbfs), stream, options, words, audio)


def searching_for(pipe: Pipeline, words: Sequence[str | WakeWordEngine]) -> PhraseSearch | None:
    """The stage that finds a listener's phrases, if it has any. A restored one is given these wake words."""
    stages, phrases = pipe.config.stages, tuple(choice.phrases_for(words))
    old = next((one for one in stages[::-1] if isinstance(one, PhraseSearch) and one.source == SEARCH.source), None)
    if old is None or old.target not in pipe.signals:
        if any(isinstance(word, Phrase) for word in words):
            raise SnapshotError(
                "this listener searched for no phrases, so it cannot be restored with a typed wake word"
            )
        return None
    if not phrases and not old.commands:
        return None
    if (new := old.but(wake=phrases)) != old:
        searches = [one for one in stages if isinstance(one, PhraseSearch) and one.source.endswith(SEARCH.source)]
        changed = {one: one.but(wake=phrases) for one in searches if phrases or one is old}
        pipe._retune(pipe.config.but(stages=[changed.get(one, one) for one in stages]))  # type: ignore[call-overload]
    return new
