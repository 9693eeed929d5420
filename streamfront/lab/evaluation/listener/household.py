"""Trials of a listener in a household. Each mixes one scene, and says whether the listener did the right thing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from streamfront.lab.corpus.activity import RATE
from streamfront.lab.corpus.effects import peaking_at, pick, whispered
from streamfront.lab.corpus.mixing import Samples, excerpt
from streamfront.lab.evaluation.listener.running import Cue, Heard, holds, listen, of_type, requests_in
from streamfront.lab.evaluation.listener.test_sets import LEVEL_DB, Scene, Sources

_IN_TIME_S = 1.5


@dataclass
class Household:
    """One scene's draws. A stand-in engine wakes the listener, at the end of the first thing that the person says."""

    sources: Sources
    rng: Generator

    def __post_init__(self) -> None:
        voices = self.sources.voices
        self._person, self._other, self._device = (voices[n] for n in self.rng.choice(len(voices), 3, len(voices) < 3))

    def lone_word(self) -> bool:
        return not requests_in(self._listen(self._television(self._woken(8.5), 10, 15)))

    def ends_in_time(self) -> bool:
        scene = self._television(self._woken(self.rng.uniform(0.2, 1), self._line(), 4.0), 5, 10)
        start, end = scene.spans[1]
        ends = [one.at for one in of_type(self._listen(scene), "turn_end") if _overlaps(one, start, end)]
        return bool(ends) and end < ends[-1] <= end + _IN_TIME_S

    def whole_under_television(self) -> bool:
        scene = self._television(self._woken(self.rng.uniform(0.2, 1), self._line(), 2.0), 5, 10)
        return holds(self._listen(scene), *scene.spans[1], share=0.8)

    def whisper(self) -> bool:
        quiet = self._woken(4.5)
        scene = self._with_voice(quiet, whispered(self._line(), self.rng), quiet.spans[0][1] + 0.5, -10)
        return holds(self._listen(scene), *scene.spans[1], share=0.8)

    def chime(self, is_spoken_over: bool) -> bool:
        scene = self._woken(self.rng.uniform(0.4, 0.8), self._line(), 1.5) if is_spoken_over else self._woken(3.5)
        played = _placed(pick(self.rng, self.sources.chimes)[: RATE * 6 // 10], scene.spans[0][1] + 0.25, scene)
        heard = self._listen(self.sources.with_echo(scene, played, self.rng.uniform(0, 10), self.rng))
        return holds(heard, *scene.spans[1]) if is_spoken_over else not requests_in(heard)

    def cough(self) -> bool:
        scene = self.sources.scene([1.0, self._line(), 1.2, pick(self.rng, self.sources.coughs), 1.5], self.rng)
        return not any(one.at > scene.spans[1][0] for one in of_type(listen(scene), "turn_pause"))

    def faint_echo(self) -> bool:
        scene, played = self.sources.scene([6.0], self.rng, 0), excerpt(self._device, 6 * RATE, self.rng)
        heard = listen(self.sources.with_echo(scene, played, -self.rng.uniform(5, 10), self.rng), reply=(0, 6))
        return not of_type(heard, "interruption", "turn_end")

    def headset(self, hesitates: bool) -> bool:
        """The reply begins before the sentence, or else within its hesitation."""
        before = [0.5, self._line(), 1.6] if hesitates else [self.rng.uniform(1.2, 2.5)]
        scene = self.sources.scene([*before, self._line(), 1.5], self.rng)
        begins = scene.spans[0][1] + 1 if hesitates else 1
        scene = scene._replace(reference=_placed(peaking_at(self._device, 0.5), begins, scene))
        return holds(listen(scene, reply=(begins, np.inf)), scene.spans[0][0], scene.spans[-1][1])

    def early_answer(self) -> bool:
        scene = self.sources.scene([4.4, pick(self.rng, self.sources.short_words), 1.5], self.rng)
        played = _placed(self._device[: 5 * RATE], 0, scene)
        return bool(requests_in(listen(self.sources.with_echo(scene, played, 0, self.rng), reply=(0, 5))))

    def live_audio(self) -> bool:
        scene = self._woken(1.0, self._line(), 1.0)
        given = of_type(listen(scene, wake=Cue(scene.spans[0][1]), live_audio=True), "turn_audio")
        lags = [
            at - event.start - len(event.audio) / RATE for at, event in given if event.start and event.audio is not None
        ]
        return bool(lags) and given[0].at <= scene.spans[1][0] + 0.5 and max(lags) <= 0.15

    def after_request(self, by_television: bool, over_reply: bool) -> bool:
        """The person asks, and the device replies. Over that reply, or after it, somebody else speaks."""
        scene = self._woken(0.4, self._line(), 9.0)
        begins = scene.spans[1][1] + 1.2
        ends = begins + (7 if over_reply else 2.5)
        if by_television:
            scene = self._television(scene, 5, 15)
        else:
            scene = self._with_voice(scene, self._line(self._other), begins + 3, self.rng.uniform(-3, 3))
        played = _placed(self._device[: int((ends - begins) * RATE)], begins, scene)
        heard = self._listen(self.sources.with_echo(scene, played, self.rng.uniform(0, 10), self.rng), (begins, ends))
        later = [one for one in of_type(heard, "interruption", "turn_end") if one.at > begins + 0.5]
        return not later if by_television else holds(heard, *scene.spans[-1], share=0.5)

    def _line(self, voice: Samples | None = None) -> Samples:
        return self.sources.phrase(self._person if voice is None else voice, self.rng.uniform(1.5, 2.5), self.rng)

    def _woken(self, *script: Samples | float) -> Scene:
        word = self.sources.phrase(self._person, 0.8, self.rng)
        return self.sources.scene([self.rng.uniform(2, 5), word, *script], self.rng, 30)

    def _listen(self, scene: Scene, reply: tuple[float, float] | None = None) -> list[Heard]:
        return listen(scene, wake=Cue(scene.spans[0][1]), reply=reply)

    def _television(self, scene: Scene, least_db: float, most_db: float) -> Scene:
        programme, rng = excerpt(self._other, len(scene.microphone), self.rng), self.rng
        heard = self.sources.in_room(programme, rng.uniform(-6, 0), LEVEL_DB - rng.uniform(least_db, most_db), rng)
        return scene._replace(microphone=scene.microphone + heard)

    def _with_voice(self, scene: Scene, line: Samples, start: float, louder_db: float) -> Scene:
        drr_db = self.rng.uniform(3, 12)
        heard = self.sources.in_room(_placed(line, start, scene), drr_db, LEVEL_DB + louder_db, self.rng)
        return Scene(scene.microphone + heard, [*scene.spans, (start, start + len(line) / RATE)])


_after = Household.after_request
TRIALS: Sequence[tuple[str, str, Callable[[Household], bool]]] = (
    ("A lone wake word, television 10 to 15 dB down", "No request", Household.lone_word),
    ("A request, television 5 to 10 dB down", f"It ends within {_IN_TIME_S} s", Household.ends_in_time),
    ("The same", "Four fifths are kept", Household.whole_under_television),
    ("A whispered request, 10 dB under the wake word", "Four fifths are kept", Household.whisper),
    (
        "A chime after the wake word, as the first playback",
        "No request",
        partial(Household.chime, is_spoken_over=False),
    ),
    ("A request over that chime", "Whole", partial(Household.chime, is_spoken_over=True)),
    ("A cough 1.2 s after a request", "No revision", Household.cough),
    ("A first reply's echo, 5 to 10 dB under noise", "No request or interruption", Household.faint_echo),
    ("A sentence over a first reply, with no echo", "Whole", partial(Household.headset, hesitates=False)),
    ("That reply begins in a hesitation of 1.6 s", "Whole", partial(Household.headset, hesitates=True)),
    ("A second person answers", "Heard", partial(_after, by_television=False, over_reply=False)),
    ("A second person interrupts", "Heard", partial(_after, by_television=False, over_reply=True)),
    ("A television 5 to 15 dB down, after a reply", "Ignored", partial(_after, by_television=True, over_reply=False)),
    ("The same, over a reply", "Ignored", partial(_after, by_television=True, over_reply=True)),
    ("One word, begun 0.6 s before a question ends", "A request", Household.early_answer),
    ("Live audio after a wake word", "It begins in 0.5 s, and lags by 0.15 s at most", Household.live_audio),
)
"""Each trial's scene, what is right in it, and the function that runs it."""


def _placed(samples: Samples, start_s: float, scene: Scene) -> Samples:
    """A track as long as the scene, which is silent but for these samples."""
    length = len(scene.microphone)
    return np.pad(samples, (int(start_s * RATE), length))[:length]


def _overlaps(one: Heard, start: float, end: float) -> bool:
    request = one.event.utterance
    return bool(request and request.start < end and request.end > start)
