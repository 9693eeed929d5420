"""The playing half of a `Duplex`."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfront.audio.devices.portaudio import choose, output_devices
from streamfront.audio.devices.stream import DeviceStream
from streamfront.audio.devices.track import LIMIT_S, Track
from streamfront.audio.replies import Replies

_BUFFER_S = 0.08  # the callback needs the GIL, so it is given time to wait for it


class Loudspeaker:
    """Plays the sum of two tracks, and silence between. The callback hands each block to `on_block`.

    Nothing is played, or handed on, until `ready` gives true. A track calls `prepare` before it takes audio.
    """

    def __init__(
        self,
        device: int | str | None,
        sample_rate: int,
        prepare: Callable[[], None],
        ready: Callable[[], bool],
        on_block: Callable[[NDArray[np.float32]], None],
        stereo: bool = False,
    ) -> None:
        self.device = choose(device, output_devices(), "loudspeaker")
        self.underruns = 0
        self._ready, self._on_block = ready, on_block
        self.finished = False
        Replies(16_000, LIMIT_S).convert(bytes(2), 8000, "s16le", 0)  # load the kernels, or a reply would wait for them
        options = {"latency": _BUFFER_S, "callback": self._fill, "finished_callback": self._finish}
        self.stream = DeviceStream(
            "play on", self.device, [self.device.sample_rate, sample_rate], 1 + stereo, **options
        )
        self.rate, self.latency_s = self.stream.rate, self.stream.latency_s
        self.replies, self.music = (Track(self.rate, self.latency_s, sample_rate, prepare, stereo) for _ in range(2))

    def close(self) -> None:
        self.finished = True
        self.stream.close()
        for track in self.replies, self.music:
            track.stop()

    def _fill(self, out: NDArray[np.float32], length: int, _clock: Any, status: Any) -> None:
        """PortAudio's callback."""
        if not self._ready():
            out.fill(0)
            return
        self.underruns += bool(status.output_underflow)
        block = self.replies._next_block(length) + self.music._next_block(length)
        block.clip(-1, 1, out=block)
        if block.ndim == 1:
            out[:] = block[:, None]
        elif out.shape[1] == 1:  # a mono device, and so the reference holds the mix too
            out[:] = block[:] = block.mean(axis=1, keepdims=True)
        else:
            out[:, :2], out[:, 2:] = block, 0
        self._on_block(block)

    def _finish(self) -> None:
        self.finished = True
