"""The turn-taking state machine: from the starts and ends of speech, wake words and replies to a listener's events.

docs/listener.md draws its states. It is advanced a block of frames at a time, and counts in frames.
"""

import numpy as np

from streamfront.core.events import Event
from streamfront.turns.boundaries import TAIL_MS, faded, is_only_a_tail
from streamfront.turns.recorder import Recorder
from streamfront.turns.reporter import Reporter
from streamfront.turns.state import State, Turn
from streamfront.turns.timings import TurnTimings

OFFER_MS = 110
"""The silence after which the endpointer ends a burst. With the detector's hangover, it is about 0.2 s."""

_BACKCHANNEL_PAUSE_MS = 450
_REPLY_BEGUN_MS = 1500  # a reply that has got further is being answered, and no longer talked over by mistake
_WORD_END_MS = 170, 20  # how far before and after the engine's estimate a wake word's end is sought
_VERDICT_MS = 800  # the longest that the talker's verdict takes
_HISTORY_MS = 3000  # covers all of those, and what a wake word engine is primed with


class TurnTaker:
    """Opens, pauses, resumes and closes turns, and tells its `reporter`.

    Args:
        recorder: The stream so far.
        state: Where it stands.
        opened_by: What lets a turn begin: "speech" alone, a "wake" word, or only a "button".
        signal: The probability that the endpointer follows: "speech" or "foreground".
        latency_ms: How far the frames lag the input. A pause is shortened by it, so that it is kept in real time.
    """

    def __init__(self, recorder: Recorder, state: State, opened_by: str, signal: str, latency_ms: float) -> None:
        self.state, self.reporter = state, Reporter(recorder, state)
        self._recorder, self._opened_by, self._frames = recorder, opened_by, recorder.grid.frames_in
        self._signal, self._latency_ms = signal, latency_ms

    def retime(self, timings: TurnTimings) -> None:
        self._timings = timings
        self._lengths = self.reporter.lengths = timings.in_frames(self._recorder.grid)

    @property
    def needed_from(self) -> int:
        """The earliest frame that a later utterance may hold."""
        state = self.state
        earliest = self._recorder.now - self._frames(_HISTORY_MS) - self._lengths.pre_roll
        earliest = min(earliest, state.last_request[0]) if state.last_request else earliest
        return max(min(earliest, state.turn.first) if state.turn else earliest, 0)

    def advance(self, events: list[Event]) -> None:
        """Take the stages' events for the frames that the recorder has just been given. Unknown ones are passed on."""
        for event in events:
            at = self._recorder.frame_at(event.time)
            if event.type == "speech_start":
                self.state.speech_since = at
            elif event.type == "speech_end":
                self._follow_speech()
                self._end_speech(at)
            elif event.type != "wake":
                self.reporter.emit(event.type, at)
        self._follow_speech()
        self.obey()
        if turn := self.state.turn:
            self._watch_turn(turn)
        if not self.state.turn:
            self._watch_silence()

    def wake(self, word: str | None, end: int) -> None:
        """A wake word ended at this frame. Whatever turn is open, that was the word, and a request begins after it."""
        state, turn, now = self.state, self.state.turn, self._recorder.now
        if turn and turn.held:
            return
        if turn:
            self.reporter.drop(turn, "wake_word", min(end, now))
        self.reporter.emit("wake", min(end, now), word=word)
        state.awake, state.idle_since, state.word_end, state.last_request = True, max(end, now), end, None
        state.tail_from = end

    def obey(self) -> None:
        """Carry out the program's calls in order. The end of a turn waits for the frames of its last words."""
        state = self.state
        while state.calls:
            (call, at), turn, now = state.calls[0], state.turn, self._recorder.now
            is_paused = turn and turn.burst is None and not turn.held
            if call == "end" and at > now and not is_paused and not self._recorder.ended:
                return
            del state.calls[0]
            if call == "start":
                self._hold(turn, min(at, now))
            elif call == "end" and turn:
                self._end_early(turn, min(at, now))
            elif call == "reply":
                state.reply_since, state.awake = at, state.awake or state.unanswered
                state.unanswered = False
            elif call == "reply_over":
                state.reply_since, state.idle_since = None, at

    # Bursts of speech.

    def _follow_speech(self) -> None:
        """Begin a burst, if the speech that the endpointer hears counts and has none yet."""
        state, turn, since, mark = self.state, self.state.turn, self.state.speech_since, self.state.tail_from
        if since is None or not state.awake or (turn and turn.burst is not None):
            return
        if mark is None or not is_only_a_tail(self._recorder, self._signal, since, mark, mark == state.word_end):
            self._begin_burst(turn, since)

    def _begin_burst(self, turn: Turn | None, at: int) -> Turn:
        if turn and turn.offered_to is not None:
            self.reporter.emit("turn_resume", at)
        turn = turn or self._open(at)
        turn.burst, turn.offered_to = max(at, turn.end), None
        return turn

    def _end_speech(self, at: int) -> None:
        self.state.speech_since, turn = None, self.state.turn
        if not turn or turn.held or turn.burst is None:
            return
        turn.burst, turn.end = None, max(at, turn.end)
        turn.faded = faded(self._recorder, turn.end)
        if not turn.accepted and turn.end - turn.onset < self._lengths.shortest:
            self.reporter.drop(turn, "too_short", turn.end)
            return
        turn.accepted = True
        turn.backchannel &= self.state.reply_since is not None  # a word that outlasts the reply answers it
        if not turn.backchannel:
            self._offer(turn)

    # Turns.

    def _open(self, at: int) -> Turn:
        state, frames, oldest = self.state, self._frames, self._recorder.signals["speech"].start
        if state.word_end is not None:
            earliest, latest = state.word_end - frames(_WORD_END_MS[0]), state.word_end + frames(_WORD_END_MS[1])
            state.used_until = max(self._recorder.quietest(max(earliest, oldest), latest, 30), state.used_until)
        floor = max(state.used_until, oldest)
        at = max(at, floor)
        state.turn = turn = Turn(max(at - self._lengths.pre_roll, floor), at, at, at)
        if state.last_request and self._may_revise(at, state.last_request[2]):
            (turn.first, turn.start, _), turn.revises = state.last_request, True
        turn.backchannel = state.reply_since is not None and not turn.revises and state.word_end is None
        self.reporter.emit("turn_start", at)
        return turn

    def _may_revise(self, at: int, ended: int) -> bool:
        since = self.state.reply_since
        has_got_far = not self.state.unanswered and (since is None or at - since > self._frames(_REPLY_BEGUN_MS))
        return max(at - ended, 0) < self._frames(1000 * self._timings.revise_s) and not has_got_far

    def _watch_turn(self, turn: Turn) -> None:
        recorder, now = self._recorder, self._recorder.now
        if turn.held:
            self.reporter.split(turn, now)
        elif turn.burst is not None:
            self._interrupt(turn, self._frames(self._timings.interrupt_ms))
            if turn.accepted or now - turn.onset > self._lengths.shortest + self._frames(OFFER_MS):
                self.reporter.split(turn, now - self._frames(OFFER_MS))  # whatever comes next, speech reaches this far
        else:
            due = turn.faded + self._frames(self._timings.pause_ms - self._latency_ms)
            if turn.backchannel:  # it may be the first word of an objection
                due = turn.end + self._frames(min(self._timings.pause_ms, _BACKCHANNEL_PAUSE_MS))
            if recorder.ended or (now >= due and not recorder.voiced(now - 1, self._signal)):
                self._close(turn)

    def _interrupt(self, turn: Turn, after: int) -> None:
        """Tell of an interruption, once the person has spoken over the reply for this many frames."""
        since = self.state.reply_since
        if since is not None and self._recorder.voiced(max(turn.onset, since), self._signal) >= after:
            self.reporter.interrupt(turn)

    def _offer(self, turn: Turn, last: int | None = None) -> None:
        self._interrupt(turn, 1)
        self.reporter.offer(turn, last)

    def _close(self, turn: Turn) -> None:
        state, now = self.state, self._recorder.now
        if turn.offered_to is None:
            self.reporter.drop(turn, "short_word", turn.end)
            return
        self.reporter.end(turn, turn.offered_to)
        state.last_request = None if turn.held else (turn.first, turn.start, now)
        state.word_end, state.idle_since, state.unanswered = None, now, self._opened_by != "button"

    # The program's calls, and the time between turns.

    def _hold(self, turn: Turn | None, at: int) -> None:
        state = self.state
        if not turn:
            state.last_request = None
        turn = self._begin_burst(turn, at)
        turn.held, state.awake = True, self._opened_by != "button"
        self.reporter.interrupt(turn)

    def _end_early(self, turn: Turn, at: int) -> None:
        """End the turn here, whoever is speaking."""
        if turn.burst is not None:
            voiced = turn.start + np.flatnonzero(self._recorder.signals["speech"].between(turn.start, at) >= 0.5)
            self.state.tail_from = at
            if not len(voiced) and not turn.accepted:
                self.reporter.drop(turn, "no_speech", at)
                return
            if len(voiced):
                turn.start, turn.end = int(voiced[0]) if turn.held else turn.start, int(voiced[-1]) + 1
            turn.start = min(turn.start, turn.first + self._lengths.longest // 2)
            self._offer(turn, max(at, turn.end))
        elif turn.offered_to is None:
            self._offer(turn)
        self._close(turn)

    def _watch_silence(self) -> None:
        state, now = self.state, self._recorder.now
        if state.last_request and not self._may_revise(now - self._frames(_VERDICT_MS), state.last_request[2]):
            state.last_request = None
        if state.word_end is not None and now - state.word_end > self._frames(_HISTORY_MS):
            state.word_end = None
        is_idle = (now - state.idle_since) * self._recorder.grid.hop_s >= self._timings.follow_up_s
        is_due = is_idle and now > (state.tail_from or 0) + self._frames(TAIL_MS[1])
        if is_due and state.awake and self._opened_by == "wake" and state.reply_since is None:
            state.awake, state.last_request = False, None
            self.reporter.emit("sleep")
