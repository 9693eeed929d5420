"""The satellite as Home Assistant sees it, and the conversation that it keeps open."""

import asyncio
import contextlib
import logging
import os
from collections.abc import Callable, Sequence
from typing import Any

from aioesphomeapi import VoiceAssistantFeature as Feature
from aioesphomeapi import api_pb2 as api

from streamfront import ConfigError, Conversation, StreamfrontError, __version__
from streamfront.audio.devices.portaudio import rescan
from streamfront_clients.satellite import discovery, media, wake_words
from streamfront_clients.satellite.assistant import Assistant
from streamfront_clients.satellite.link import Link
from streamfront_clients.satellite.media_player import KEY as PLAYER_KEY
from streamfront_clients.satellite.media_player import MediaPlayer
from streamfront_clients.satellite.playlist import Playlist
from streamfront_clients.satellite.server import Server
from streamfront_clients.satellite.storage import Storage

log = logging.getLogger("streamfront.satellite")

_FEATURES = Feature.VOICE_ASSISTANT | Feature.API_AUDIO | Feature.TIMERS | Feature.ANNOUNCE | Feature.START_CONVERSATION
_MUTE_KEY = 2
_MOST_ACTIVE = 2  # Home Assistant has a choice for each
_RETRY_S = 2
_REOPENING_S = 4  # Home Assistant waits for 5


class Satellite:
    """Serves Home Assistant until it is cancelled.

    Args:
        storage: Its files.
        key: What a client must have.
        wake: Wake words to offer beside the built-in ones. The first is active until Home Assistant chooses.
        follow_up_s: How long it listens after a reply that asks nothing.
        options: `Conversation`'s, with `stereo` and `wake_wait_s` among them.
    """

    def __init__(self, storage: Storage, key: bytes, wake: Sequence[str], follow_up_s: float, **options: Any) -> None:
        given = wake_words.given_words(wake)
        self._storage, self._options, self._words = storage, options, wake_words.built_in_words() | given
        if storage.saved.given != (*given,) or not {*storage.saved.wake_words} <= {*self._words}:
            storage.save(given=[*given], wake_words=[*given][:1])
        self._server = Server(key, storage.identity, self._handle, lambda link: self._assistant.connect(link))
        self._playlist = Playlist(options["stereo"], self._watch_playback)
        self._player = MediaPlayer(storage, self._playlist, options["stereo"], self._server.publish)
        self._assistant = Assistant(
            self._playlist, self._phrase, self._player.stop, options["wake_wait_s"], follow_up_s
        )
        self._conversation: Conversation | None = None
        self._is_outdated, self._is_up_to_date = asyncio.Event(), asyncio.Event()

    async def serve(self, host: str, port: int, on_ready: Callable[[int], None]) -> None:
        """Devices that fail at the start are an error. Later, it waits for them to come back."""
        conversation = await asyncio.to_thread(self._open)
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(conversation.close)
            try:
                listening = await asyncio.start_server(self._server.serve, host, port, limit=4096)
            except (OSError, UnicodeError) as error:
                cause = os.strerror(number) if (number := getattr(error, "errno", None) or 0) > 0 else error
                raise ConfigError(f"cannot listen on {host}:{port} ({cause}); change --host or --port") from None
            stack.push_async_callback(self._server.close)
            stack.callback(listening.close)
            bound = [one.getsockname() for one in listening.sockets]
            tasks = await stack.enter_async_context(asyncio.TaskGroup())
            tasks.create_task(discovery.announce(self._storage.identity, [one[0] for one in bound], bound[0][1]))
            on_ready(bound[0][1])
            while True:
                await self._converse(conversation)
                conversation = await self._reopen()

    def _open(self) -> Conversation:
        wake = [self._words[word].wake for word in self._storage.saved.wake_words]
        conversation = Conversation(
            wake=wake, push_to_talk=not wake, live_audio=True, stall_s=2 * media.PATIENCE_S, **self._options
        )
        conversation.muted = self._storage.saved.muted
        return conversation

    async def _converse(self, conversation: Conversation) -> None:
        """Until a device fails, or other wake words are chosen."""
        self._attach(conversation)
        reading = asyncio.create_task(self._read(conversation))
        try:
            await self._is_outdated.wait()
        finally:
            reading.cancel()
            self._playlist.clear("failed")
            self._attach(None)
            await asyncio.to_thread(conversation.close)
        with contextlib.suppress(asyncio.CancelledError):
            await reading

    async def _read(self, conversation: Conversation) -> None:
        try:
            async for event in conversation.events():
                if event.audio is None:
                    log.debug("%.2f s: %s %s", event.time, event.type, event.word or event.reason or "")
                self._assistant.hear(event)
        except StreamfrontError as error:
            log.error("the sound devices have failed, and are opened again once they work: %s", error)
        finally:
            self._is_outdated.set()

    async def _reopen(self) -> Conversation:
        last = ""
        while True:
            self._is_outdated.clear()
            try:
                if last:
                    await asyncio.to_thread(rescan)
                conversation = await asyncio.to_thread(self._open)
            except StreamfrontError as error:
                if last != (last := str(error)):
                    log.error("still waiting: %s", error)
                self._playlist.clear("failed")
                await asyncio.sleep(_RETRY_S)
            else:
                log.info("listening again")
                return conversation

    def _attach(self, conversation: Conversation | None) -> None:
        self._conversation = self._playlist.conversation = conversation
        self._assistant.attach(conversation)
        self._player.attach(conversation)
        self._apply_mute()
        if conversation and not self._is_outdated.is_set():
            self._is_up_to_date.set()

    async def _handle(self, link: Link, message: Any) -> None:
        match message:
            case api.DeviceInfoRequest():
                link.send(self._describe())
            case api.ListEntitiesRequest():
                mute = {"key": _MUTE_KEY, "object_id": "mute", "name": "Mute", "icon": "mdi:microphone-off"}
                link.send(self._player.describe(), api.ListEntitiesSwitchResponse(**mute))
                link.send(api.ListEntitiesDoneResponse())
            case api.SubscribeStatesRequest():
                link.send(self._player.state(), self._mute_state())
            case api.SwitchCommandRequest() if message.key == _MUTE_KEY:
                self._storage.save(muted=message.state)
                self._apply_mute()
                self._server.publish(self._mute_state())
            case api.MediaPlayerCommandRequest() if message.key == PLAYER_KEY:
                if message.has_command and message.command == api.MEDIA_PLAYER_COMMAND_STOP:
                    self._assistant.timers.dismiss()
                    self._playlist.clear("stopped")
                self._player.obey(message)
            case api.VoiceAssistantConfigurationRequest():
                link.send(self._configuration())
            case api.VoiceAssistantSetConfiguration():
                await self._choose([*dict.fromkeys(message.active_wake_words)])
            case _:
                self._assistant.handle(link, message)

    def _describe(self) -> Any:
        identity = self._storage.identity
        return api.DeviceInfoResponse(
            name=identity.node,
            friendly_name=identity.name,
            mac_address=bytes.fromhex(identity.mac).hex(":").upper(),
            manufacturer="streamfront",
            model="Voice satellite",
            esphome_version=__version__,
            voice_assistant_feature_flags=_FEATURES,
        )

    def _configuration(self) -> Any:
        return api.VoiceAssistantConfigurationResponse(
            available_wake_words=[
                api.VoiceAssistantWakeWord(id=name, wake_word=word.phrase, trained_languages=["en"])
                for name, word in self._words.items()
            ],
            active_wake_words=self._storage.saved.wake_words,
            max_active_wake_words=_MOST_ACTIVE,
        )

    async def _choose(self, chosen: list[str]) -> None:
        """It returns once they can be heard, so that the client's next message finds the devices open."""
        if len(chosen) > _MOST_ACTIVE or not {*chosen} <= {*self._words}:
            log.error("the wake words stay: %.200s are not up to %d of %s", chosen, _MOST_ACTIVE, [*self._words])
        elif (*chosen,) != self._storage.saved.wake_words:
            self._storage.save(wake_words=chosen)
            self._is_up_to_date.clear()
            self._is_outdated.set()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_REOPENING_S):
                    await self._is_up_to_date.wait()

    def _phrase(self, word: str) -> str:
        return self._words[wake_words.id_of(word)].phrase

    def _mute_state(self) -> Any:
        return api.SwitchStateResponse(key=_MUTE_KEY, state=self._storage.saved.muted)

    def _apply_mute(self) -> None:
        self._assistant.mute(self._storage.saved.muted)
        if self._conversation:
            self._conversation.muted = self._storage.saved.muted

    def _watch_playback(self) -> None:
        self._assistant.watch_playback()
        self._player.update()
