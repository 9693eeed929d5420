"""The turn-taking state machine: from the starts and ends of speech, wake words and replies to a listener's events.

docs/listener.md draws its states. It is advanced a block of frames at a time, and counts in frames.
"""

from typing import Any

import numpy as np

from streamfront.core.events import Event
from streamfront.turns.events import ListenerEvent
from streamfront.turns.recorder import Recorder
from streamfront.turns.state import State, Turn
from streamfront.turns.tails import LAST_WORD_MS, LOUD_MS, TAIL_MS, has_new_syllable, is_loud_after
from streamfront.turns.timings import TurnTimings
from streamfront.utterance import Utterance

OFFER_MS = 110
"""The silence after which the endpointer ends a burst. With the detector's hangover, it is about 0.2 s."""

_HANGOVER_MS = 200  # the longest that the detector is taken to go on in a room's reverberation
_FADED = 10**-1.9  # speech has faded once it is 19 dB under its last word's peak
_BACKCHANNEL_PAUSE_MS = 450
_REPLY_BEGUN_MS = 1500  # a reply that has got further is being answered, and no longer talked over by mistake
_WORD_END_MS = 170, 20  # how far before and after the engine's estimate a wake word's end is sought
_VERDICT_MS = 800  # the longest that the talker's verdict takes
_REACH_MS = 400  # how late the verdict may turn from another voice to the person's
_HISTORY_MS = 3000  # covers all of those, and what a wake word engine is primed with


class TurnTaker:
    """Opens, pauses, resumes and closes turns. What it decides is added to `events`.

    Args:
        recorder: The stream so far.
        timings: They may be replaced at any time.
        opened_by: What lets a turn begin: "speech" alone, a "wake" word, or only a "button".
        follows: Whether only the bursts count that the signal `talker` finds to be the person's.
        latency_ms: How far the frames lag the input. A pause is shortened by it, so that it is kept in real time.
    """

    def __init__(
        self, recorder: Recorder, timings: TurnTimings, opened_by: str, follows: bool, latency_ms: float
    ) -> None:
        self.state = State(awake=opened_by == "speech")
        self.events: list[ListenerEvent] = []
        self._recorder, self._opened_by, self._frames = recorder, opened_by, recorder.grid.frames_in
        self._speech, self._score = recorder.signals["speech"], recorder.signals["foreground" if follows else "speech"]
        self._verdicts = recorder.signals["talker"] if follows else None
        self._offer: Utterance | None = None  # that of the last `turn_pause`
        self._lag = -(-recorder.sample_at(1) // recorder.grid.hop) - 1  # frames whose audio is not complete yet
        self._latency_ms = latency_ms
        self.retime(timings)

    def retime(self, timings: TurnTimings) -> None:
        self._timings, self._lengths = timings, timings.in_frames(self._recorder.grid)

    @property
    def now(self) -> int:
        return self._recorder.end if self._recorder.ended else max(self._recorder.end - self._lag, 0)

    @property
    def needed_from(self) -> int:
        """The earliest frame that a later utterance may hold."""
        state = self.state
        earliest = self.now - self._frames(_HISTORY_MS) - self._lengths.pre_roll
        earliest = min(earliest, state.last_request[0]) if state.last_request else earliest
        return max(min(earliest, state.turn.first) if state.turn else earliest, 0)

    def advance(self, endpoints: list[Event]) -> None:
        """Take the endpointer's events for the frames that the recorder has just been given."""
        for event in endpoints:
            at = self._recorder.frame_at(event.time)
            if event.type == "speech_start":
                self.state.speech_since = at
                self._follow_speech()
            elif event.type == "speech_end":
                self._follow_speech()
                self.state.speech_since, self.state.speech_until = None, at
        self._follow_speech()
        self.obey()
        if turn := self.state.turn:
            self._watch_turn(turn)
        if not self.state.turn:
            self._watch_silence()

    def wake(self, word: str, end: int) -> None:
        """A wake word ended at this frame. Whatever turn is open, that was the word, and a request begins after it."""
        state, turn = self.state, self.state.turn
        if turn and turn.held:
            return
        if turn:
            self._drop(turn, "wake_word", min(end, self.now))
        self._emit("wake", min(end, self.now), word=word)
        state.awake, state.idle_since, state.word_end, state.last_request = True, max(end, self.now), end, None
        state.tail_from = end

    def obey(self) -> None:
        """Carry out the program's commands in order. The end of a turn waits for the frames of its last words."""
        state = self.state
        while state.commands:
            (command, at), turn = state.commands[0], state.turn
            is_paused = turn and turn.burst is None and not turn.held
            if command == "end" and at > self.now and not is_paused and not self._recorder.ended:
                return
            del state.commands[0]
            if command == "start":
                self._hold(turn, at)
            elif command == "end" and turn:
                self._end_early(turn, min(at, self.now))
            elif command == "reply":
                state.reply_since, state.awake = at, state.awake or state.unanswered
                state.unanswered = False
            elif command == "reply_over":
                state.reply_since, state.idle_since = None, at

    # Bursts of speech.

    def _follow_speech(self) -> None:
        state, turn = self.state, self.state.turn
        if turn and turn.held:
            return
        if not turn or turn.burst is None:
            if state.speech_since is None or not state.awake or self._verdict() < 0:
                return
            if self._is_only_a_tail(state.speech_since):
                return
            turn = self._begin_burst(turn, self._onset(state.speech_since))
        verdict = self._verdict()
        turn.recognised |= verdict > 0
        if verdict < 0 and not turn.recognised:
            self._disown_burst(turn)
        elif state.speech_since is None:
            waited = self.now - state.speech_until >= self._frames(_VERDICT_MS) or self._recorder.ended
            if turn.recognised or waited:
                self._end_burst(turn, state.speech_until)

    def _begin_burst(self, turn: Turn | None, at: int) -> Turn:
        if turn and turn.offered_to is not None:
            self._emit("turn_resume", at)
        turn = turn or self._open(at)
        turn.burst, turn.recognised, turn.offered_to = max(at, turn.end), False, None
        return turn

    def _end_burst(self, turn: Turn, at: int) -> None:
        turn.burst, turn.end = None, max(at, turn.end)
        turn.faded = self._faded(turn.end)
        if not turn.accepted and turn.end - turn.onset < self._lengths.shortest:
            self._drop(turn, "too_short", turn.end)
            return
        turn.accepted = True
        turn.backchannel &= self.state.reply_since is not None  # a word that outlasts the reply answers it
        if not turn.backchannel:
            self._offer_request(turn, self._after_post_roll(turn.end))

    def _disown_burst(self, turn: Turn) -> None:
        """It was somebody else, so the turn is as it was before."""
        if turn.accepted:
            self._end_burst(turn, turn.end)
        else:
            self._drop(turn, "other_talker", self.now)

    def _onset(self, at: int) -> int:
        """Where a burst really began, since the talker's verdict may have held its beginning back."""
        before = self._speech.between(at - self._frames(_REACH_MS), at)[::-1] if self._verdicts else ()
        return at - next((count for count, speech in enumerate(before) if speech < 0.5), len(before))

    def _faded(self, end: int) -> int:
        """Where the speech that the detector ended here had died away, by its level. A pause is counted from there."""
        levels = self._recorder.levels(end - self._frames(LAST_WORD_MS), end)
        faint = np.argmax(levels[::-1] >= _FADED * levels.max()) if len(levels) else 0
        return end - min(int(faint), self._frames(_HANGOVER_MS))

    def _is_only_a_tail(self, since: int) -> bool:
        """Whether speech that began here may be no more than the end of a wake word, or of a turn that was ended."""
        if (mark := self.state.tail_from) is None:
            return False
        early, late = (mark + self._frames(ms) for ms in TAIL_MS)
        if since >= early or self._voiced(late):
            return False
        if mark == self.state.word_end and has_new_syllable(self._recorder, mark, self.now):
            return False
        return not (self._voiced(early) >= self._frames(LOUD_MS) and is_loud_after(self._recorder, mark, self.now))

    def _verdict(self) -> float:
        """1 for the person, -1 for somebody else, and 0 while undecided."""
        tape = self._verdicts
        return float(tape.between(tape.end - 1, tape.end).sum()) if tape else 1

    def _voiced(self, since: int) -> int:
        """How many frames of speech there have been since this one."""
        return int(np.count_nonzero(self._score.between(since, self._score.end) >= 0.5))

    # Turns.

    def _open(self, at: int) -> Turn:
        state, frames = self.state, self._frames
        if state.word_end is not None:
            earliest, latest = state.word_end - frames(_WORD_END_MS[0]), state.word_end + frames(_WORD_END_MS[1])
            state.spent = max(self._recorder.quietest(max(earliest, self._speech.start), latest, 30), state.spent)
        floor = max(state.spent, self._speech.start)
        at = max(at, floor)
        state.turn = turn = Turn(max(at - self._lengths.pre_roll, floor), at, at, at)
        if state.last_request and self._may_revise(at, state.last_request[2]):
            (turn.first, turn.start, _), turn.revises = state.last_request, True
        turn.backchannel = state.reply_since is not None and not turn.revises and state.word_end is None
        self._emit("turn_start", at)
        return turn

    def _may_revise(self, at: int, ended: int) -> bool:
        since = self.state.reply_since
        has_got_far = not self.state.unanswered and (since is None or at - since > self._frames(_REPLY_BEGUN_MS))
        return max(at - ended, 0) < self._frames(1000 * self._timings.revise_s) and not has_got_far

    def _watch_turn(self, turn: Turn) -> None:
        if turn.held:
            self._split(turn, self.now)
        elif turn.burst is not None and turn.recognised:
            self._interrupt(turn, self._frames(self._timings.interrupt_ms))
            if turn.accepted or self.now - turn.onset > self._lengths.shortest + self._frames(OFFER_MS):
                self._split(turn, self.now - self._frames(OFFER_MS))  # whatever comes next, the speech reaches this far
        elif turn.burst is None:
            due = turn.faded + self._frames(self._timings.pause_ms - self._latency_ms)
            if turn.backchannel:  # it may be the first word of an objection
                due = turn.end + self._frames(min(self._timings.pause_ms, _BACKCHANNEL_PAUSE_MS))
            if self._recorder.ended or (self.now >= due and not self._voiced(self.now - 1)):
                self._close(turn)

    def _interrupt(self, turn: Turn, after: int) -> None:
        """Tell of an interruption, once the person has spoken over the reply for this many frames."""
        since = self.state.reply_since
        if since is not None and not turn.interrupted and self._voiced(max(turn.onset, since)) >= after:
            turn.interrupted, turn.backchannel = True, False
            self._emit("interruption", self.now)

    def _offer_request(self, turn: Turn, last: int) -> None:
        self._interrupt(turn, 1)
        self._split(turn, last)
        turn.offered_to, turn.backchannel = last, False
        self._offer = self._request(turn, turn.end, last)
        self._emit("turn_pause", self.now, utterance=self._offer)

    def _split(self, turn: Turn, last: int) -> None:
        """End pieces of a turn, and start it again, until what is left up to `last` is short enough."""
        while last - turn.first > self._lengths.longest:
            cut = self._recorder.split_point(turn.first, turn.start, self._lengths)
            piece = self._request(turn, cut, cut, continues=True)
            self._interrupt(turn, 1)
            self._emit("turn_pause", self.now, utterance=piece)
            self._emit("turn_end", self.now, utterance=piece)
            self._emit("turn_start", cut)
            turn.first = turn.start = turn.onset = self.state.spent = cut
            turn.end, turn.accepted, turn.revises, turn.backchannel = max(turn.end, cut), True, False, False
            self.state.last_request = self.state.word_end = None

    def _close(self, turn: Turn) -> None:
        state, last = self.state, turn.offered_to
        if last is None:
            self._drop(turn, "short_word", turn.end)
            return
        self._emit("turn_end", self.now, utterance=self._offer or self._request(turn, turn.end, last))
        state.turn = state.word_end = self._offer = None
        state.last_request = None if turn.held else (turn.first, turn.start, self.now)
        state.spent, state.idle_since = last, self.now
        state.unanswered = self._opened_by != "button"

    def _drop(self, turn: Turn, reason: str, end: int) -> None:
        """Hand over the turn's own audio. A request that it would have revised stands."""
        last = self._after_post_roll(end)
        first = max(turn.onset - self._lengths.pre_roll, self.state.spent) if turn.revises else turn.first
        first = max(first, last - self._lengths.longest)
        start = max(turn.onset, first)
        utterance = self._recorder.cut(first, start, max(end, start), max(last, start))
        self._emit("turn_dropped", end if reason == "wake_word" else self.now, utterance=utterance, reason=reason)
        self.state.turn = self._offer = None

    def _request(self, turn: Turn, end: int, last: int, continues: bool = False) -> Utterance:
        return self._recorder.cut(turn.first, turn.start, end, last, continues=continues, revises=turn.revises)

    def _after_post_roll(self, end: int) -> int:
        return min(end + self._lengths.post_roll, self.now)

    # The program's commands, and the time between turns.

    def _hold(self, turn: Turn | None, at: int) -> None:
        state = self.state
        if not turn:
            state.last_request = None
        turn = self._begin_burst(turn, min(at, self.now))
        turn.held, state.awake = True, self._opened_by != "button"
        self._interrupt(turn, 0)

    def _end_early(self, turn: Turn, at: int) -> None:
        """End the turn here, whoever is speaking."""
        if turn.burst is not None:
            voiced = turn.start + np.flatnonzero(self._speech.between(turn.start, at) >= 0.5)
            self.state.tail_from = at
            if not len(voiced) and not turn.accepted:
                self._drop(turn, "no_speech", at)
                return
            if len(voiced):
                turn.start, turn.end = int(voiced[0]) if turn.held else turn.start, int(voiced[-1]) + 1
            turn.start = min(turn.start, turn.first + self._lengths.longest // 2)
            self._offer_request(turn, max(at, turn.end))
        elif turn.offered_to is None:
            self._offer_request(turn, self._after_post_roll(turn.end))
        self._close(turn)

    def _watch_silence(self) -> None:
        state, idle_s = self.state, (self.now - self.state.idle_since) * self._recorder.grid.hop_s
        if state.last_request and not self._may_revise(self.now - self._frames(_VERDICT_MS), state.last_request[2]):
            state.last_request = None
        if state.word_end is not None and self.now - state.word_end > self._frames(_HISTORY_MS):
            state.word_end = None
        is_due = idle_s >= self._timings.follow_up_s and self.now > (state.tail_from or 0) + self._frames(TAIL_MS[1])
        if is_due and state.awake and self._opened_by == "wake" and state.reply_since is None:
            state.awake, state.last_request = False, None
            self._emit("sleep", self.now)

    def _emit(self, kind: str, at: int, **details: Any) -> None:
        self.state.last_event = at = max(at, self.state.last_event)
        self.events.append(ListenerEvent(kind, self._recorder.grid.time(at), **details))
