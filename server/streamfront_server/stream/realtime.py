"""A session that also takes the messages of OpenAI's Realtime API."""

from typing import Any

from streamfront.core.audio_format import Encoding
from streamfront.protocol import Append, Message, ServiceError, realtime
from streamfront_server.stream.preamble import Preamble
from streamfront_server.stream.session import Q, R, Session


class RealtimeSession(Session[Q, R]):
    """A route that has turns supplies the first three methods."""

    async def prepare_append(self) -> None:
        """Audio is about to be appended."""

    async def close_turn(self, *, keep: bool) -> None:
        """End the open turn at once, or drop it."""

    def detect_turns(self, settings: realtime.SessionSettings) -> realtime.TurnDetection | None:
        """Take what these say of turns, and give what holds now."""
        return None

    async def obey(self, message: Message) -> None:
        if isinstance(message, Append):
            await self._assume_format()
            await self.prepare_append()
        if isinstance(message, realtime.ClientEvent):
            fields = await self._answer(message)
            self.commands += 1
            await self.send(realtime.ServerEvent(event_id=f"event_{self.commands}", **fields))
        else:
            await super().obey(message)

    async def _answer(self, message: realtime.ClientEvent) -> dict[str, Any]:
        match message:
            case realtime.Commit():
                await self.close_turn(keep=True)
                return {"type": "input_audio_buffer.committed", "item_id": f"item_{self.commands}"}
            case realtime.Clear():
                await self.close_turn(keep=False)
                return {"type": "input_audio_buffer.cleared"}
            case realtime.SessionUpdate():
                return {"type": f"{message.type}d", "session": await self._update(message.session)}
        cause = {"code": "no_model", "message": f"{message.type} was not carried out: this service only listens"}
        error = {"type": "invalid_request_error", "event_id": message.event_id, **cause}
        return {"type": "error", "error": error, **cause, "retry_after_s": None}

    async def _update(self, settings: realtime.SessionSettings) -> dict[str, Any]:
        """Gives the settings that hold now, in both spellings."""
        if settings.format:
            await self._take_format(settings.format.encoding, settings.format.rate)
        await self._assume_format()
        audio, turns = self.source.format, self.detect_turns(settings)
        beta, final = realtime.FORMATS.get(audio.encoding, (audio.encoding, audio.encoding))
        now = {"format": {"type": final, "rate": audio.sample_rate}, "turn_detection": turns}
        return {"type": "realtime", "audio": {"input": now}, "input_audio_format": beta, "turn_detection": turns}

    async def _assume_format(self) -> None:
        """Take OpenAI's, unless audio or a snapshot has settled it."""
        if not (self.heard_audio or self.input_bytes or self._coded) and self.source.format == self.query.audio:
            await self._take_format(self.source.format.encoding)

    async def _take_format(self, encoding: Encoding, rate: int | None = None) -> None:
        """With no rate, it is the URL's, or else OpenAI's."""
        query = self.query
        if not rate and "sample_rate" in query.model_fields_set and encoding == query.encoding:
            rate = query.sample_rate
        rate = rate or (realtime.G711_RATE if encoding in ("mulaw", "alaw") else realtime.PCM_RATE)
        audio = self.source.format.but(encoding=encoding, sample_rate=rate)
        if self._coded or (audio != self.source.format and (self.heard_audio or self.input_bytes)):
            raise ServiceError("bad_message", "session.update can set the format only of PCM, and before any audio")
        self.query = query.model_copy(update={"encoding": encoding, "sample_rate": rate})
        if audio != self.source.format:
            await self._reopen(Preamble(0, audio))
