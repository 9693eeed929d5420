"""Joins a conversation's turns to Home Assistant's runs. It alone decides what leaves the microphone."""

import functools
import logging
import time
from collections.abc import Callable
from typing import Any

from aioesphomeapi import api_pb2 as api

from streamfront import Conversation, Listener, ListenerEvent
from streamfront_clients.satellite.link import Link
from streamfront_clients.satellite.playlist import Item, Outcome, Playlist
from streamfront_clients.satellite.request import Request
from streamfront_clients.satellite.run import Run
from streamfront_clients.satellite.timers import Timers

log = logging.getLogger("streamfront.satellite")

_LISTENS_AFTER_S = {"reply": 0.0, "question": 1.5}  # earlier speech cannot be the answer
_MORE_THAN_A_WORD_S = 1.8  # a shorter interruption may turn out to be "stop", or the wake word
_COOLDOWN_S = 2.5  # Home Assistant takes a phrase that comes again sooner for a second satellite's
_AFTER_LISTENING = {
    api.VOICE_ASSISTANT_STT_VAD_END,
    api.VOICE_ASSISTANT_STT_END,
    api.VOICE_ASSISTANT_INTENT_START,
    api.VOICE_ASSISTANT_TTS_END,
}


class Assistant:
    """Speech is sent only while it is invited: after a wake word, and over or after a reply or a question.

    Args:
        playlist: What it speaks through.
        phrase_of: Gives Home Assistant's name for a wake word.
        stop_music: Is called for a "stop" that finds nothing else to stop.
        wake_wait_s: How long it waits for a request, or for an answer.
        follow_up_s: How long it listens after a reply that asks nothing.
    """

    def __init__(
        self,
        playlist: Playlist,
        phrase_of: Callable[[str], str],
        stop_music: Callable[[], None],
        wake_wait_s: float,
        follow_up_s: float,
    ) -> None:
        self.timers = Timers(playlist, lambda: self._is_invited)
        self._playlist, self._phrase_of, self._stop_music = playlist, phrase_of, stop_music
        self._wake_wait_s, self._follow_up_s = wake_wait_s, follow_up_s
        self._listener: Listener | None = None
        self._link: Link | None = None
        self._run: Run | None = None
        self._request, self._revises = Request(), False
        self._awaited: tuple[Link, Item] | None = None  # the announcement whose end Home Assistant waits for
        self._is_muted = self._is_invited = False
        self._is_waking = False  # the listener was told to wake, and has yet to report that
        self._is_stale = False  # the events that come are those of a run that was given up
        self._has_hushed = False  # the last "stop" found something to stop

    def attach(self, conversation: Conversation | None) -> None:
        self._give_up()
        self._listener, self._is_waking = conversation.listener if conversation else None, False

    def connect(self, link: Link | None) -> None:
        self._give_up()
        self._link, self._is_stale = link, False
        log.info(f"Home Assistant at {link.address} is connected" if link else "Home Assistant has disconnected")

    def mute(self, is_muted: bool) -> None:
        self._is_muted = is_muted
        if is_muted and self._is_invited:
            self._give_up() if self._run and not self._run.is_final else self._rest()

    def watch_playback(self) -> None:
        """A reply or a question can be interrupted, once it is heard."""
        item = self._playlist.current
        if item and item.kind in _LISTENS_AFTER_S and item.heard_s > _LISTENS_AFTER_S[item.kind]:
            self._invite()

    # From the room.

    def hear(self, event: ListenerEvent) -> None:
        match event.type:
            case "wake" if not event.word:
                self._is_waking = False
            case "wake" if self._is_muted:  # it was said just before
                self._rest()
            case "wake":
                self._wake(self._phrase_of(event.word or ""))
            case "command":
                self._obey_stop()
            case "sleep" if not self._is_waking:
                self._is_invited = False
                if self._run and self._run.is_listening:
                    self._abort()
            case _ if self._is_invited and not self._is_waking:
                self._follow_turn(event)

    def _wake(self, phrase: str) -> None:
        self.timers.dismiss()
        self._give_way("replaced")
        if not self._link:
            log.warning("%r was heard, but Home Assistant is not connected", phrase)
            return self._rest()
        log.info("heard %r", phrase)
        self._is_invited, self._request, run = True, Request(), self._run
        self._wait_for_speech(self._wake_wait_s)
        if not (run and run.is_listening and not run.sent and run.phrase == phrase):
            self._start(phrase)
        return None

    def _follow_turn(self, event: ListenerEvent) -> None:
        run, item = self._run, self._playlist.current
        is_thinking = bool(run and not run.is_listening and not run.is_final)
        if event.type == "turn_start":
            self._revises = event.revises and is_thinking
            if is_thinking and not self._revises:  # this is not meant for Home Assistant
                return self._rest()
            if not self._revises:
                self._request = Request()
        self._request.follow(event)
        if event.type == "interruption":
            self._give_way("interrupted")
        elif event.type == "turn_dropped" and event.reason != "wake_word":
            self._drop(is_command=event.reason == "command")
        elif event.type in ("turn_audio", "turn_end"):
            is_sure = event.type == "turn_end" or (self._request.seconds > _MORE_THAN_A_WORD_S and not item)
            if run and is_thinking:
                if self._revises and len(self._request.audio) > run.sent:
                    self._start(run.phrase if time.monotonic() - run.began > _COOLDOWN_S else "")
            elif is_sure and not (run and run.is_listening):
                self._start()
            if self._run:
                self._run.stream(self._request.audio)
                if event.type == "turn_end":
                    self._run.end_audio()
        return None

    def _drop(self, is_command: bool) -> None:
        if self._run and self._run.is_listening and (self._run.sent or is_command):
            self._abort()
        if is_command and not self._has_hushed:
            self._stop_music()
        if not self._revises:
            self._request = Request()
        is_speaking = (item := self._playlist.current) and item.kind in _LISTENS_AFTER_S
        if not (is_speaking or (self._run and not self._run.is_final)):
            self._rest()

    def _obey_stop(self) -> None:
        """Within a turn it may be the start of "stop the vacuum", so the rest is left until the turn is dropped."""
        self._has_hushed = self._hush()
        if self._run and not self._run.is_listening:
            self._abort()
        if not self._is_in_turn():
            self._drop(is_command=True)

    def _hush(self) -> bool:
        """Stop what is being said or rung, and tell whether there was anything."""
        has_rung = self.timers.dismiss()
        if item := self._playlist.current:
            self._playlist.end(item, "stopped")
        return has_rung or bool(item)

    def _give_way(self, outcome: Outcome) -> None:
        """An announcement that had only just begun stays, since the conversation plays it again after the turn."""
        item = self._playlist.current
        if item and item.kind != "announcement":
            self._playlist.end(item, outcome)
        elif item and item.reply and item.reply.outcome == "interrupted":
            self._playlist.end(item, "interrupted")

    # From Home Assistant.

    def handle(self, link: Link, message: Any) -> None:
        match message:
            case api.VoiceAssistantAnnounceRequest():
                self._announce(link, message)
            case api.VoiceAssistantTimerEventResponse(event_type=api.VOICE_ASSISTANT_TIMER_FINISHED):
                self.timers.finish(message.timer_id)
            case api.VoiceAssistantTimerEventResponse(event_type=api.VOICE_ASSISTANT_TIMER_CANCELLED):
                self.timers.cancel(message.timer_id)
            case api.VoiceAssistantResponse(error=True) if link is self._link:
                log.error("Home Assistant could not start its voice pipeline")
                self._give_up()
            case api.VoiceAssistantEventResponse() if link is self._link:
                self._is_stale &= message.event_type != api.VOICE_ASSISTANT_RUN_START
                if self._is_stale:
                    self._is_stale = message.event_type != api.VOICE_ASSISTANT_RUN_END
                elif self._run:
                    self._follow_run(self._run, message.event_type, {one.name: one.value for one in message.data})

    def _follow_run(self, run: Run, event: int, data: dict[str, str]) -> None:
        if event in _AFTER_LISTENING and not run.is_final:
            run.is_listening, run.is_final = False, True
            self._rest()
        run.url = data.get("url", run.url)
        run.has_started |= event == api.VOICE_ASSISTANT_RUN_START
        if run.is_empty and event == api.VOICE_ASSISTANT_RUN_START:
            self._abort()
        run.is_responding |= event == api.VOICE_ASSISTANT_TTS_START and not run.has_reply
        run.continues |= data.get("continue_conversation") == "1"
        if (event == api.VOICE_ASSISTANT_TTS_END or "tts_start_streaming" in data) and run.url and not run.has_reply:
            run.has_reply, run.is_responding = True, False
            self._playlist.add(Item("reply", [run.url], functools.partial(self._reply_over, run)))
        elif event in (api.VOICE_ASSISTANT_RUN_END, api.VOICE_ASSISTANT_ERROR):
            if event == api.VOICE_ASSISTANT_ERROR:
                log.warning("Home Assistant reports: %s (%s)", data.get("message"), data.get("code"))
                self._is_stale = run.has_started
            self._forget(run)
            if not run.has_reply:
                self._listen(self._wake_wait_s) if run.continues and not self._is_stale else self._rest()

    def _announce(self, link: Link, message: Any) -> None:
        if self._awaited:  # Home Assistant makes one at a time, so it has given that one up
            earlier, item = self._awaited
            self._awaited = self._awaited if earlier is not link else None
            self._playlist.end(item, "replaced")
        if link is self._link:
            self._give_up()
        sounds = [*filter(None, [message.preannounce_media_id]), message.media_id]
        item = Item("question" if message.start_conversation else "announcement", sounds)
        item.on_over, self._awaited = functools.partial(self._announcement_over, item), (link, item)
        self._playlist.add(item)

    def _announcement_over(self, item: Item, outcome: Outcome) -> None:
        if self._awaited:
            self._awaited[0].send(api.VoiceAssistantAnnounceFinished(success=outcome != "failed"))
        self._awaited = None
        if item.kind != "question" or outcome == "replaced":
            return
        if outcome not in ("played", "interrupted") or not self._listen(self._wake_wait_s):
            self._start()  # Home Assistant waits for the answer until a run has begun and ended
            self._rest()
            if self._run:
                self._run.is_listening, self._run.is_final, self._run.is_empty = False, True, True

    def _reply_over(self, run: Run, outcome: Outcome) -> None:
        if not (self._awaited and self._awaited[0] is run.link):  # or it would be taken for that announcement's end
            run.link.send(api.VoiceAssistantAnnounceFinished(success=outcome != "failed"))
        if outcome in ("interrupted", "replaced") or (outcome == "stopped" and self._is_in_turn()):
            return
        wait_s = self._wake_wait_s if run.continues else self._follow_up_s
        if not (
            outcome == "played" and wait_s and not self._awaited and run.link is self._link and self._listen(wait_s)
        ):
            self._rest()

    # The listener and the run.

    def _is_in_turn(self) -> bool:
        return bool(self._is_invited and self._listener and self._listener.state in ("speaking", "paused"))

    def _invite(self) -> bool:
        """False if it cannot listen."""
        if not self._is_invited and self._listener and self._link and not self._is_muted:
            self._is_invited = self._is_waking = True
            self._request = Request()
            self._listener.wake()
        return self._is_invited

    def _listen(self, wait_s: float) -> bool:
        if self._invite():
            self._wait_for_speech(wait_s)
            self._start()
        return self._is_invited

    def _wait_for_speech(self, seconds: float) -> None:
        if self._listener:
            self._listener.set_timings(wake_wait_s=seconds)

    def _rest(self) -> None:
        self._is_invited = False
        if self._listener:
            self._listener.sleep()

    def _start(self, phrase: str = "") -> None:
        self._abort()
        self._run = Run(self._link, phrase) if self._link else None

    def _abort(self) -> None:
        if run := self._run:
            run.abort()
            self._is_stale = run.has_started
            self._forget(run)

    def _forget(self, run: Run) -> None:
        self._run = None
        if run.is_responding:
            run.link.send(api.VoiceAssistantAnnounceFinished())

    def _give_up(self) -> None:
        self._abort()
        self._rest()
