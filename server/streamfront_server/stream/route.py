"""`/v1/stream`: audio in, frames out."""

from typing import Any

from streamfront import Config, Frames, load_config, protocol
from streamfront.core.audio_format import AudioFormat
from streamfront.presets import preset
from streamfront.protocol import Message, Query
from streamfront_server.runtime import limits
from streamfront_server.runtime.limits import Checked
from streamfront_server.runtime.place import Priced
from streamfront_server.stream.realtime import RealtimeSession
from streamfront_server.stream.session import Answer


class StreamSession(RealtimeSession[Query, Frames]):
    query_type, client_messages = Query, protocol.FROM_CLIENT

    def price(self, audio: AudioFormat) -> Priced[Checked[Frames]]:
        if hasattr(self, "source"):  # a header has changed the format
            return limits.price(self.source.pipe.config, None, audio, self.settings)
        return self._price(preset(self.query.preset), self.query.outputs)

    def price_snapshot(self, snapshot: bytes) -> Priced[Checked[Frames]]:
        return limits.price_snapshot(snapshot, self.settings)

    def ready(self, **stream: Any) -> Message:
        return protocol.Ready.of(self.source.pipe, **stream)

    def answers(self, frames: Frames) -> list[Answer]:
        answers: list[Answer] = [protocol.EventMessage(type=event.type, time=event.time) for event in frames.events]
        if len(frames):
            encode = protocol.frames_as_json if self.query.format == "json" else protocol.frames_as_binary
            answers.append(encode(frames, self.input_bytes))
        return answers

    async def obey_own(self, message: Message) -> None:
        assert isinstance(message, protocol.Configure)
        outputs = self.query.outputs if message.outputs is None else message.outputs
        await self.begin(lambda: self._price(load_config(message.config), outputs), is_clients_design=True)

    def _price(self, config: Config, outputs: tuple[str, ...] | None) -> Priced[Checked[Frames]]:
        return limits.price(self.query.adjusted(config, outputs), None, self.query.audio, self.settings)
