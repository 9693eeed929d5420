"""The listener as a processor in a Pipecat pipeline."""

import asyncio
import dataclasses
from collections.abc import Iterable
from typing import Any

from streamfront.errors import needs_extra
from streamfront.integrations.frame_listener import FrameListener, Step
from streamfront.integrations.pipecat.tap import Output, tap_output
from streamfront.presets import ConfigLike

with needs_extra("pipecat"):
    from pipecat.audio.vad.vad_analyzer import VAD_STOP_SECS
    from pipecat.frames import frames
    from pipecat.processors.frame_processor import FrameDirection, FrameProcessor
    from pipecat.turns.user_start import VADUserTurnStartStrategy
    from pipecat.turns.user_stop import SpeechTimeoutUserTurnStopStrategy
    from pipecat.turns.user_turn_strategies import UserTurnStrategies

_STALL_S = 1.0  # a client that is muted may send nothing


class StreamfrontListener(FrameProcessor):
    """Put it between `transport.input()` and the recogniser. It takes the place of a detector and of a noise filter.

    It passes on only the requests, cleaned, with silence between them, and gives the user aggregator its turn
    strategies. The handler `on_listener_event` is called with each `ListenerEvent` but `turn_audio`.

    Args:
        config: As for `Listener`.
        options: Those of `Listener`, such as `wake`. With `echo=True`, give the transport's output to `tap`.
    """

    def __init__(self, config: ConfigLike | None = None, **options: Any) -> None:
        super().__init__()
        self._frames, self._turn_end = FrameListener(config, **options), _TurnEnd(user_speech_timeout=0)
        self.listener = self._frames.listener
        """The `Listener`, for `wake()`, `sleep()` and its timings."""
        self._latest = frames.InputAudioRawFrame(b"", 16_000, 1)
        self._stall: asyncio.TimerHandle | None = None
        self._register_event_handler("on_listener_event")

    def tap(self, output: Output) -> Output:
        """Listen to what `transport.output()` plays, and give it back, to take its usual place in the pipeline."""
        return tap_output(output, self._frames.playout)

    async def process_frame(self, frame: frames.Frame, direction: FrameDirection) -> None:
        await super().process_frame(frame, direction)
        match frame:
            case frames.InputAudioRawFrame() if direction == FrameDirection.DOWNSTREAM:
                self._latest = frame
                await self._carry_out(self._frames.hear(frame.audio, frame.sample_rate, frame.num_channels))
                return
            case frames.BotStartedSpeakingFrame() | frames.BotStoppedSpeakingFrame():
                self.listener.replying = isinstance(frame, frames.BotStartedSpeakingFrame)
            case frames.STTMetadataFrame():  # the aggregator may have had it before our strategies
                await self._turn_end.process_frame(frame)
            case frames.EndFrame():
                await self._carry_out(self._frames.finish())
        await self.push_frame(frame, direction)
        if isinstance(frame, frames.StartFrame):
            strategies = UserTurnStrategies(start=[VADUserTurnStartStrategy()], stop=[self._turn_end])
            await self.push_frame(frames.ServiceMetadataFrame(self.name, user_turn_strategies=strategies))

    async def cleanup(self) -> None:
        await super().cleanup()
        if self._stall:
            self._stall.cancel()

    async def _carry_out(self, steps: Iterable[Step]) -> None:
        if self._stall:
            self._stall.cancel()
        for step in [*steps]:  # the listener has settled before another frame can come between
            match step:
                case bytes():
                    await self.push_frame(self._like_the_latest(step, 1))
                case "interrupt":
                    await self.broadcast_interruption()
                case "speech":
                    await self.broadcast_frame(frames.VADUserStartedSpeakingFrame)
                case "pause":  # the listener's own wait is as long as Pipecat's usual one
                    await self.broadcast_frame(frames.VADUserStoppedSpeakingFrame, stop_secs=VAD_STOP_SECS)
                case "end":
                    await self.push_frame(frames.ProposedUserStoppedSpeakingFrame())
                case _:
                    await self._call_event_handler("on_listener_event", step)
        if self._frames.state != "idle":
            self._stall = asyncio.get_running_loop().call_later(_STALL_S, self._fill_in_silence)

    def _fill_in_silence(self) -> None:
        rate, channels = self._latest.sample_rate, self._latest.num_channels
        silence = self._like_the_latest(bytes(2 * channels * round(_STALL_S * rate)), channels)
        self.create_task(self.queue_frame(silence))

    def _like_the_latest(self, audio: bytes, channels: int) -> frames.InputAudioRawFrame:
        frame = dataclasses.replace(self._latest, audio=audio, num_channels=channels)
        frame.transport_source = self._latest.transport_source
        return frame


class _TurnEnd(SpeechTimeoutUserTurnStopStrategy):
    """Ends the turn once the listener has ended it and, by Pipecat's own rule, its transcript is complete."""

    _has_ended = _is_transcribed = False

    @property
    def resolves_proposed_turn_stop_frames(self) -> bool:
        return True

    async def process_frame(self, frame: frames.Frame) -> None:
        if isinstance(frame, frames.VADUserStartedSpeakingFrame):
            self._has_ended = self._is_transcribed = False
        await super().process_frame(frame)
        if isinstance(frame, frames.ProposedUserStoppedSpeakingFrame):
            self._has_ended = True
            if self._is_transcribed:
                await self.report_user_turn_stopped()

    async def report_user_turn_stopped(self, **options: Any) -> None:
        self._is_transcribed = True
        if self._has_ended:
            await super().report_user_turn_stopped(**options)
