"""The loudspeaker as one of Home Assistant's media players: music, and the volume of all that is played."""

import asyncio
import contextlib
import functools
import logging
import math
from collections.abc import Callable
from typing import Any

from aioesphomeapi import MediaPlayerEntityFeature as Feature
from aioesphomeapi import api_pb2 as api

from streamfront import Conversation, StreamfrontError
from streamfront_clients.satellite import media
from streamfront_clients.satellite.playlist import Item, Playlist
from streamfront_clients.satellite.storage import Storage

log = logging.getLogger("streamfront.satellite")

KEY = 1

_FEATURES = Feature.PLAY_MEDIA | Feature.BROWSE_MEDIA | Feature.MEDIA_ANNOUNCE | Feature.PLAY | Feature.PAUSE
_FEATURES |= Feature.STOP | Feature.VOLUME_SET | Feature.VOLUME_STEP | Feature.VOLUME_MUTE
_LONGEST_S, _STEP, _CHECK_S = 24 * 3600, 0.1, 0.25


class MediaPlayer:
    """`publish` is given each new state."""

    def __init__(self, storage: Storage, playlist: Playlist, stereo: bool, publish: Callable[[Any], None]) -> None:
        self._storage, self._playlist, self._stereo, self._publish = storage, playlist, stereo, publish
        self._conversation: Conversation | None = None
        self._is_paused, self._published = False, None
        self._check: asyncio.TimerHandle | None = None

    def describe(self) -> Any:
        """Home Assistant converts all media to these formats. A WAV's decoder holds none of a spoken reply back."""
        form = {"sample_rate": media.RATE, "num_channels": 1 + self._stereo, "sample_bytes": 2}
        formats = [
            api.MediaPlayerSupportedFormat(format="flac", purpose=api.MEDIA_PLAYER_FORMAT_PURPOSE_DEFAULT, **form),
            api.MediaPlayerSupportedFormat(format="wav", purpose=api.MEDIA_PLAYER_FORMAT_PURPOSE_ANNOUNCEMENT, **form),
        ]
        return api.ListEntitiesMediaPlayerResponse(
            key=KEY,
            object_id="media_player",
            name="Media player",
            supports_pause=True,
            feature_flags=_FEATURES,
            supported_formats=formats,
        )

    def state(self) -> Any:
        state, saved = api.MEDIA_PLAYER_STATE_IDLE, self._storage.saved
        if any(item.kind != "ring" for item in self._playlist.items):
            state = api.MEDIA_PLAYER_STATE_PLAYING  # Home Assistant fails on the state ANNOUNCING
        elif self._has_music():
            state = api.MEDIA_PLAYER_STATE_PAUSED if self._is_paused else api.MEDIA_PLAYER_STATE_PLAYING
        return api.MediaPlayerStateResponse(key=KEY, state=state, volume=saved.volume, muted=saved.silenced)

    def attach(self, conversation: Conversation | None) -> None:
        self._conversation, self._is_paused = conversation, False
        self.update()

    def update(self) -> None:
        """Apply the volume, and publish the state if it has changed."""
        if self._conversation:  # the square is nearer to how loud it sounds
            self._conversation.volume = 0 if self._storage.saved.silenced else self._storage.saved.volume**2
        if (state := self.state()) != self._published:
            self._published = state
            self._publish(state)
        if self._check:
            self._check.cancel()
        if self._has_music():
            self._check = asyncio.get_running_loop().call_later(_CHECK_S, self.update)

    def obey(self, order: Any) -> None:
        if order.has_volume and not math.isnan(order.volume):
            self._set_volume(order.volume)
        if order.has_media_url and order.announcement:
            self._playlist.add(Item("announcement", [order.media_url]))
        elif order.has_media_url:
            self._play(order.media_url)
        match order.has_command and [order.command]:
            case [api.MEDIA_PLAYER_COMMAND_STOP]:
                self.stop()
            case [api.MEDIA_PLAYER_COMMAND_PLAY | api.MEDIA_PLAYER_COMMAND_PAUSE as command]:
                self._pause(command == api.MEDIA_PLAYER_COMMAND_PAUSE)
            case [api.MEDIA_PLAYER_COMMAND_TOGGLE]:
                self._pause(not self._is_paused)
            case [api.MEDIA_PLAYER_COMMAND_MUTE | api.MEDIA_PLAYER_COMMAND_UNMUTE as command]:
                self._storage.save(silenced=command == api.MEDIA_PLAYER_COMMAND_MUTE)
            case [api.MEDIA_PLAYER_COMMAND_VOLUME_UP]:
                self._set_volume(self._storage.saved.volume + _STEP)
            case [api.MEDIA_PLAYER_COMMAND_VOLUME_DOWN]:
                self._set_volume(self._storage.saved.volume - _STEP)
        self.update()

    def stop(self) -> None:
        self._is_paused = False
        if self._conversation:
            self._conversation.music.stop()

    def _has_music(self) -> bool:
        return bool(self._conversation and self._conversation.music.playing)

    def _set_volume(self, volume: float) -> None:
        self._storage.save(volume=round(min(max(volume, 0.0), 1.0), 4))

    def _pause(self, is_paused: bool) -> None:
        self._is_paused = is_paused
        if self._conversation:
            self._conversation.music.pause() if is_paused else self._conversation.music.resume()

    def _play(self, url: str) -> None:
        self.stop()
        on_error = functools.partial(log.error, "the music cannot be played: %s")
        with contextlib.suppress(StreamfrontError):  # the devices have failed, which their reader reports
            if self._conversation:
                self._conversation.music.play(
                    media.stream(url, _LONGEST_S, self._stereo, on_error), sample_rate=media.RATE
                )
