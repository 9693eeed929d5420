"""The turn-taking state machine: from the starts and ends of speech, wake words and replies to a listener's events.

docs/listener.md draws its states. It is advanced a block of frames at a time, and counts in frames.
"""

from typing import Any

import numpy as np

from streamfront.core.events import Event
from streamfront.turns.attention import Attention
from streamfront.turns.boundaries import TAIL_MS, WEAK_SOUNDS_MS, faded, holds_phones, is_only_a_tail, is_surely_speech
from streamfront.turns.recorder import Recorder
from streamfront.turns.reporter import Reporter
from streamfront.turns.state import State, Turn
from streamfront.turns.steering import Steering
from streamfront.turns.timings import TurnTimings

OFFER_MS = 90
"""The silence after which the endpointer ends a burst. With the detector's hangover, it is about 0.2 s."""

_BACKCHANNEL_PAUSE_MS = 450
_REPLY_BEGUN_MS = 1500  # a reply that has got further is being answered, and no longer talked over by mistake
_LATE_REPLY_MS = 30_000  # what is played any later answers the request no more
_WORD_END_MS = 170, 20  # how far before and after the engine's estimate a wake word's end is sought
_AROUND_COMMAND_MS = 600, 400  # room for a "please" before it, and for an "it" or the reverberation after
_LATEST_PHONES_MS = 300  # speech that began this recently may have shown no phones yet
_ECHO_LINGERS_MS = 500  # a later echo is rare, and is soon found
_STEERING_MS = 250, 120  # after a wake event: how long a television is still heard, and the speech that must follow
_VERDICT_MS = 1500  # the longest that a start of speech is held back
_HISTORY_MS = 3000  # covers all of those, and what a wake word engine is primed with


class TurnTaker:
    """Opens, pauses, resumes and closes turns, and tells its `reporter`.

    Args:
        recorder: The stream so far.
        state: Where it stands.
        opened_by: What lets a turn begin: "speech" alone, a "wake" word, or only a "button".
        attention: Whose speech is heard, unless everybody's is.
        steering: The array's beam.
        live_audio: Whether to give `turn_audio` events.
    """

    def __init__(
        self,
        recorder: Recorder,
        state: State,
        opened_by: str,
        attention: Attention | None,
        steering: Steering,
        live_audio: bool,
    ) -> None:
        self.state, self.reporter = state, Reporter(recorder, state, live_audio)
        self._recorder, self._opened_by, self._frames = recorder, opened_by, recorder.grid.frames_in
        self._steering = steering
        self._attention, self._signal = attention, attention.signal if attention else "speech"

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
        self._release_withheld()
        self.obey()
        if turn := self.state.turn:
            self._watch_turn(turn)
        if not self.state.turn:
            self._watch_silence()
        if self._attention:
            self._report_others(self._attention)
            self._attention.steer(self.state.turn, self._may_revise(self._recorder.now))

    def wake(self, start: int, end: int, /, **details: Any) -> bool:
        """A wake word lies between these frames. Whatever turn is open, that was the word, and a request follows it."""
        if is_obeyed := self._wake(end, **details):
            self.state.word_end = self.state.tail_from = self.state.woken_at = end
            self.state.woken_dbfs = details["level_dbfs"]
            self._steering.aim(start, at_word=True)
            if self._attention:
                self._attention.hear_word(start, end)
        return is_obeyed

    def cut_at(self, end: int) -> None:
        """The last wake word is known to end exactly here, so the request's audio may begin here."""
        state, turn = self.state, self.state.turn
        if state.word_end is None or (turn and (turn.held or turn.offered_to or state.sent_until > turn.first)):
            return
        state.word_end = state.tail_from = end
        state.used_until = max(end, state.used_until)
        if turn and end > turn.first:
            turn.first, turn.accepted, state.sent_until = end, False, end
            turn.start, turn.onset, turn.end = (max(at, end) for at in (turn.start, turn.onset, turn.end))

    def command(self, start: int, end: int, /, **details: Any) -> None:
        """A command lies between these frames. A turn that holds little more is no request."""
        self.state.command = start - self._frames(_AROUND_COMMAND_MS[0]), end + self._frames(_AROUND_COMMAND_MS[1])
        self.reporter.emit("command", min(end, self._recorder.now), **details)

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
            elif call == "wake":
                self._wake_with_no_word(at)
            elif call == "sleep":
                state.unanswered = state.reply_is_late = False
                self._sleep()
            elif call in ("reply", "announcement"):
                self._begin_reply(at, answers=call == "reply")
            elif call == "reply_over":
                state.reply_since, state.idle_since = None, at
                if state.reply_is_late and not state.awake:
                    self._wake_with_no_word(at)
                state.reply_is_late = False

    # Bursts of speech.

    def _follow_speech(self) -> None:
        """Begin a burst, if the speech that the endpointer hears counts and has none yet."""
        state, turn, since, mark = self.state, self.state.turn, self.state.speech_since, self.state.tail_from
        if since is None or not state.awake or (turn and turn.burst is not None):
            return
        recorder, attention = self._recorder, self._attention
        if attention and attention.is_ignoring():
            return
        is_turning = self._steering.is_removing and state.word_end is not None and not turn
        turned, least = state.idle_since + self._frames(_STEERING_MS[0]), self._frames(_STEERING_MS[1])
        if is_turning and recorder.voiced(turned, self._signal) < least:
            return
        context = mark == state.word_end, bool(attention and attention.has_background())
        if mark is None or not is_only_a_tail(recorder, self._signal, since, mark, *context):
            earliest, is_replying = max(mark or 0, state.used_until), state.reply_since is not None
            self._begin_burst(turn, recorder.dated_back(since, earliest, self._lengths.pause, is_replying))

    def _release_withheld(self) -> None:
        """Make a burst of speech that the echo gate withheld whole, if it outlasted the playback as no echo would."""
        state, recorder = self.state, self._recorder
        if state.played_at is None or state.speech_since is not None or not state.awake or recorder.has_echo():
            return
        held = recorder.withheld(max(state.speech_ended, state.used_until, state.tail_from or 0), recorder.end)
        if not len(held) or (end := int(held[-1]) + 1) < state.played_at + self._frames(_ECHO_LINGERS_MS):
            return
        if recorder.now >= end + self._frames(OFFER_MS) and not recorder.voiced(end):
            state.speech_since = end - 1
            self._follow_speech()
            self._end_speech(end)

    def _begin_burst(self, turn: Turn | None, at: int) -> Turn:
        if turn and turn.offered_to is not None:
            self.reporter.emit("turn_resume", at)
        turn = turn or self._open(at)
        turn.burst, turn.offered_to = max(at, turn.end), None
        return turn

    def _end_speech(self, at: int) -> None:
        self.state.speech_since, self.state.speech_ended, turn = None, at, self.state.turn
        if not turn or turn.held or turn.burst is None:
            return
        turn.burst, turn.end = None, max(at, turn.end)
        turn.faded = faded(self._recorder, turn.end)
        if reason := self._why_no_request(turn):
            self.state.fragment = None if reason == "command" else (turn.onset, turn.end)
            self.reporter.drop(turn, reason, turn.end)
            return
        turn.accepted = True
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
        begun = state.fragment[0] if state.fragment and at - state.fragment[1] < frames(_BACKCHANNEL_PAUSE_MS) else at
        turn = Turn(max(min(begun, at) - self._lengths.pre_roll, floor, at - self._lengths.longest // 2), at, at, at)
        if state.last_request and self._may_revise(at) and not (self._attention and self._attention.is_another_voice()):
            (turn.first, turn.start, _), turn.revises = state.last_request, True
        turn.backchannel = state.reply_since is not None and not turn.revises and state.word_end is None
        self.reporter.start(turn)
        return turn

    def _may_revise(self, at: int) -> bool:
        if not self.state.last_request:
            return False
        since, ended = self.state.reply_since, self.state.last_request[2]
        has_got_far = not self.state.unanswered and (since is None or at - since > self._frames(_REPLY_BEGUN_MS))
        return max(at - ended, 0) < self._frames(1000 * self._timings.revise_s) and not has_got_far

    def _watch_turn(self, turn: Turn) -> None:
        reporter, now, offer = self.reporter, self._recorder.now, self._frames(OFFER_MS)
        if turn.held:
            reporter.split(turn, now)
            reporter.stream(turn)
        elif turn.burst is None:
            self._watch_pause(turn)
        elif self._holds_speech(turn):
            self._interrupt(turn, self._frames(self._timings.interrupt_ms))
            if turn.accepted or now - turn.onset > self._lengths.shortest + offer:
                turn.accepted = True
                reporter.split(turn, now - offer)  # whatever comes next, the speech reaches this far
                reporter.stream(turn)
        elif now - turn.onset > min(self._frames(_HISTORY_MS), self._lengths.longest // 2):
            reporter.drop(turn, "no_speech", now)
            self.state.used_until = now - self._frames(_LATEST_PHONES_MS)

    def _watch_pause(self, turn: Turn) -> None:
        if reason := self._why_no_request(turn):  # a command is found only after its turn has paused
            self.reporter.drop(turn, reason, turn.end)
            return
        if turn.backchannel and (self.state.reply_since is None or self._was_withheld(turn)):
            self._offer(turn)  # a word that ends with the reply answers it
        due = turn.faded + self._lengths.pause + self._frames(WEAK_SOUNDS_MS) - self.state.haste
        if turn.backchannel:  # it may be the first word of an objection
            due = turn.end + self._frames(min(self._timings.pause_ms, _BACKCHANNEL_PAUSE_MS))
        if self._may_be_speaking():
            self.reporter.stream(turn)
        elif self._recorder.now >= due or self._recorder.ended:
            self._close(turn)

    def _may_be_speaking(self) -> bool:
        """Whether there is speech that the endpointer or the echo gate has yet to be sure of."""
        recorder, last = self._recorder, self._recorder.now - 1
        return not recorder.ended and bool(
            recorder.voiced(last, self._signal) or len(recorder.withheld(last, last + 1))
        )

    def _why_no_request(self, turn: Turn) -> str | None:
        """The reason to drop a turn whose speech has ended, if there is one."""
        if (command := self.state.command) and command[0] <= turn.onset and turn.end <= command[1]:
            return "command"
        if not turn.accepted and turn.end - turn.onset < self._lengths.shortest:
            return "too_short"
        return None if self._holds_speech(turn) else "no_speech"

    def _holds_speech(self, turn: Turn) -> bool:
        """A revision takes more proof, since it drops a reply, and a cough often follows a request."""
        is_speech = is_surely_speech if turn.revises else holds_phones
        return turn.accepted or is_speech(self._recorder, max(turn.onset, self.state.tail_from or 0))

    def _was_withheld(self, turn: Turn) -> bool:
        """Whether it would have interrupted, had its start not been withheld for an echo that has not turned up."""
        spoken = self._recorder.spoken(turn.onset, turn.end, self._signal)
        return spoken >= max(self._frames(self._timings.interrupt_ms), self._recorder.voiced(turn.onset) + 1)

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
        state.word_end, state.idle_since, state.awaits_request = None, now, False
        self._steering.settle()
        if self._opened_by == "button":
            self._sleep()
        elif self._opened_by == "speech":
            self._steering.release()
        state.unanswered = state.awake and (state.reply_since or 0) <= turn.end  # a reply may begin at the pause

    # The program's calls, and the time between turns.

    def _hold(self, turn: Turn | None, at: int) -> None:
        state = self.state
        if not turn:
            state.last_request = None
        self._steering.aim(at - self._lengths.pre_roll, at_word=False)
        turn = self._begin_burst(turn, at)
        turn.held, state.awake = True, state.awake or self._opened_by == "wake"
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
        if not self._may_revise(now - self._frames(_VERDICT_MS)):
            state.last_request = None
        if state.word_end is not None and now - state.word_end > self._frames(_HISTORY_MS):
            state.word_end = None
        wait_s = self._timings.wake_wait_s if state.awaits_request else self._timings.follow_up_s
        is_due = now - state.idle_since >= self._frames(1000 * wait_s) and state.reply_since is None
        is_past_tail = now > (state.tail_from or 0) + self._frames(TAIL_MS[1])
        if is_due and is_past_tail and state.awake and self._opened_by != "speech" and not self._may_be_speaking():
            self._sleep()

    def _report_others(self, attention: Attention) -> None:
        """Tell once of each stretch of speech that would have counted, but for its voice."""
        state = self.state
        if state.speech_since is None and not (state.turn and state.turn.held):
            since = max(self._recorder.now - self._frames(TAIL_MS[1]), state.tail_from or 0, state.used_until)
            is_ignored = state.awake and attention.is_ignoring()
            is_ignored = is_ignored and (state.ignoring or self._recorder.voiced(since) > self._frames(TAIL_MS[0]))
            if is_ignored and not state.ignoring:
                self.reporter.emit("ignored", reason="other_talker")
            state.ignoring = is_ignored

    def _begin_reply(self, at: int, answers: bool) -> None:
        state = self.state
        if answers and state.unanswered:
            state.unanswered = False
            state.reply_is_late = not state.awake and at - state.idle_since < self._frames(_LATE_REPLY_MS)
        state.reply_since = at

    def _wake(self, at: int, **details: Any) -> bool:
        """False if a button holds a turn open, which nothing else may end."""
        state, turn, now = self.state, self.state.turn, self._recorder.now
        if turn and turn.held:
            return False
        if turn:
            self.reporter.drop(turn, "wake_word", min(at, now))
        self.reporter.emit("wake", min(at, now), **details)
        state.awake = state.awaits_request = True
        state.idle_since, state.last_request, state.word_end = max(at, now), None, None
        return True

    def _wake_with_no_word(self, at: int) -> None:
        """Speech that is going on counts from a pre-roll ago, as when a button is pressed."""
        if self._attention and not self.state.awake:
            self._attention.hear_no_word(self.state.used_until)
        if self._wake(at):
            self._steering.aim(min(at, self._recorder.now) - self._lengths.pre_roll, at_word=False)
            self.state.used_until = max(self.state.used_until, min(at, self._recorder.now) - self._lengths.pre_roll)

    def _sleep(self) -> None:
        state = self.state
        if turn := state.turn:
            self.reporter.drop(turn, "sleep", self._recorder.now)
        if state.awake:
            self.reporter.emit("sleep")
        state.awake, state.last_request = False, None
        self._steering.release()
