"""Makes events of the turn taker's decisions, and cuts the audio that they carry."""

from typing import Any

from streamfront.turns.events import ListenerEvent
from streamfront.turns.recorder import Recorder
from streamfront.turns.state import State, Turn
from streamfront.turns.timings import Lengths
from streamfront.utterance import Utterance


class Reporter:
    """Events' times never fall, and no sample lies in two requests unless one revises the other."""

    lengths: Lengths

    def __init__(self, recorder: Recorder, state: State, live_audio: bool) -> None:
        self._events: list[ListenerEvent] = []
        self._recorder, self._state, self._is_live = recorder, state, live_audio
        self._offer: Utterance | None = None  # that of the last `turn_pause`

    def take(self) -> list[ListenerEvent]:
        """The events since the last call."""
        events, self._events = self._events, []
        return events

    def emit(self, kind: str, at: int | None = None, **details: Any) -> None:
        """An event at this frame, or else now."""
        self._state.last_event = at = max(self._recorder.now if at is None else at, self._state.last_event)
        self._events.append(ListenerEvent(kind, self._recorder.grid.time(at), **details))

    def start(self, turn: Turn) -> None:
        self._state.turn = turn
        if not turn.revises:
            self._state.sent_until = turn.first
        self.emit("turn_start", turn.onset, revises=turn.revises)

    def stream(self, turn: Turn) -> None:
        """Give the turn's audio up to now, short of the last place where it could be split."""
        self._send(turn, min(self._recorder.now, turn.first + self.lengths.longest - self.lengths.post_roll))

    def interrupt(self, turn: Turn) -> None:
        """The turn has taken the floor from the reply, if one is playing."""
        if self._state.reply_since is not None and not turn.interrupted:
            turn.interrupted, turn.backchannel = True, False
            self.emit("interruption")

    def offer(self, turn: Turn, last: int | None = None) -> None:
        """Give the request so far, up to this frame or else to the end of its post-roll."""
        last = self._after_post_roll(turn.end) if last is None else last
        self.split(turn, last)
        self._send(turn, last)
        turn.offered_to, turn.backchannel = last, False
        self._offer = self._request(turn, turn.end, last)
        self.emit("turn_pause", utterance=self._offer)

    def split(self, turn: Turn, last: int) -> None:
        """End pieces of a turn, and start it again, until what is left up to `last` is short enough."""
        state = self._state
        while last - turn.first > self.lengths.longest:
            cut = self._recorder.split_point(turn.first, turn.start, self.lengths)
            cut = min(max(cut, state.sent_until), turn.first + self.lengths.longest)  # what was sent stays in its piece
            self._send(turn, cut)
            piece = self._request(turn, cut, cut, continues=True)
            self.interrupt(turn)
            self.emit("turn_pause", utterance=piece)
            self.emit("turn_end", utterance=piece)
            turn.first = turn.start = turn.onset = state.used_until = cut
            turn.end, turn.accepted, turn.revises, turn.backchannel = max(turn.end, cut), True, False, False
            state.last_request = state.word_end = None
            self.start(turn)

    def end(self, turn: Turn, last: int) -> None:
        """The request that was offered, up to `last`, is final."""
        self.emit("turn_end", utterance=self._offer or self._request(turn, turn.end, last))
        self._state.turn = self._offer = None
        self._state.used_until = max(last, self._state.sent_until)

    def drop(self, turn: Turn, reason: str, end: int) -> None:
        """Hand over the turn's own audio. A request that it would have revised stands."""
        last = self._after_post_roll(end)
        first = max(turn.onset - self.lengths.pre_roll, self._state.used_until) if turn.revises else turn.first
        first = max(first, last - self.lengths.longest)
        start = max(turn.onset, first)
        utterance = self._recorder.cut(first, start, max(end, start), max(last, start))
        self.emit("turn_dropped", end if reason == "wake_word" else None, utterance=utterance, reason=reason)
        self._state.turn = self._offer = None

    def _send(self, turn: Turn, last: int) -> None:
        if self._is_live and (first := self._state.sent_until) < last:
            recorder, self._state.sent_until = self._recorder, last
            audio, start = recorder.samples(first, last), recorder.sample_at(first) / recorder.sample_rate
            self.emit("turn_audio", 0, audio=audio, start=start, revises=turn.revises)

    def _request(self, turn: Turn, end: int, last: int, continues: bool = False) -> Utterance:
        return self._recorder.cut(turn.first, turn.start, end, last, continues=continues, revises=turn.revises)

    def _after_post_roll(self, end: int) -> int:
        return min(end + self.lengths.post_roll, self._recorder.now)
