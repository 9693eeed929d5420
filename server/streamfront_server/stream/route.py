"""`/v1/stream`: audio in, frames out."""

from typing import Any

from streamfront import Config, Frames, load_config, protocol
from streamfront.core.audio_format import AudioFormat
from streamfront.presets import preset
from streamfront.protocol import Message, Query
from streamfront_server.runtime import limits
from streamfront_server.runtime.limits import Checked
from streamfront_server.stream.session import Answer, Session


class StreamSession(Session[Query, Frames]):
    query_type, client_messages = Query, protocol.FROM_CLIENT

    def build(self, audio: AudioFormat) -> Checked[Frames]:
        if hasattr(self, "source"):  # a header has changed the format
            return limits.build(self.source.pipe.config, None, audio, self.settings)
        return self._build(preset(self.query.preset), self.query.outputs)

    def restore(self, message: protocol.Restore, snapshot: bytes) -> tuple[Checked[Frames], int]:
        return limits.restore(snapshot, self.settings)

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
        await self.begin(lambda: self._build(load_config(message.config), outputs), is_clients_design=True)

    def _build(self, config: Config, outputs: tuple[str, ...] | None) -> Checked[Frames]:
        return limits.build(self.query.adjusted(config, outputs), None, self.query.audio, self.settings)
