"""Follows what one of Pipecat's output transports really plays, and changes nothing."""

from typing import Any, TypeVar

from streamfront.errors import ConfigError, needs_extra
from streamfront.integrations.playout import Playout

with needs_extra("pipecat"):
    from pipecat.frames.frames import Frame, InterruptionFrame, OutputAudioRawFrame
    from pipecat.processors.frame_processor import FrameProcessor
    from pipecat.transports.base_output import BaseOutputTransport

Output = TypeVar("Output", bound=FrameProcessor)

_PAST_RECALL_S = 0.2  # an interruption does not stop what is already in a device's buffer


def tap_output(output: Output, playout: Playout | None) -> Output:
    """From now on, `playout` is given all that `output` plays, and is cut where that is."""
    if not playout:
        raise ConfigError("a tap needs a filter or a listener that was made with echo=True")
    if not isinstance(output, BaseOutputTransport):
        raise ConfigError(f"tap takes transport.output(), not {type(output).__name__}")
    write, serializer = output.write_audio_frame, getattr(output._params, "serializer", None)
    resampler = getattr(serializer, "_output_resampler", None)
    # LiveKit's transport drops its whole queue. It is known by name, since importing it needs LiveKit.
    drops_all = resampler or any(kind.__name__ == "LiveKitOutputTransport" for kind in type(output).__mro__)

    # No processor sees audio at this moment. One ahead of the output misses its volume and mixer, and one behind it
    # gets a frame only once the write has returned, which can be after the echo.
    async def tapped(frame: OutputAudioRawFrame) -> bool:
        if frame.transport_destination is not None:
            return await write(frame)
        if not resampler:
            playout.add(frame.audio, frame.sample_rate, frame.num_channels)
        if not (written := await write(frame)):
            playout.cut()
        return written

    async def on_frame(_: FrameProcessor, frame: Frame) -> None:
        if isinstance(frame, InterruptionFrame):
            playout.cut(after_s=0 if drops_all else _PAST_RECALL_S)

    if resampler:
        _tap_resampler(resampler, playout)
    output.write_audio_frame = tapped  # type: ignore[method-assign]
    output.add_event_handler("on_before_process_frame", on_frame)
    return output


def _tap_resampler(resampler: Any, playout: Playout) -> None:
    """A telephony serializer resamples in bursts, and drops the tail of each reply. The caller hears what comes out."""
    resample = resampler.resample

    async def tapped(audio: bytes, in_rate: int, out_rate: int) -> bytes:
        resampled: bytes = await resample(audio, in_rate, out_rate)
        playout.add(resampled, out_rate, 1)
        return resampled

    resampler.resample = tapped
