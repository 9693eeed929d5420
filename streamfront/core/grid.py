"""Where frames lie in the audio. A frame's place depends only on its index."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Edges = Literal["snip", "mirror", "centre", "pad"]


@dataclass(frozen=True)
class Grid:
    """The framing of a stream: where each frame lies in its samples."""

    rate: int
    """The analysis rate, in Hz."""
    hop: int
    """The frame shift, in samples."""
    window: int
    """The frame length, in samples."""
    edges: Edges = "snip"
    """What happens at the ends of a stream.

    `snip` gives only frames that lie wholly inside the audio, as Kaldi does by default.
    `mirror` gives one frame per hop, with the audio mirrored at both ends: Kaldi's `snip_edges=false`.
    `centre`, as Whisper, centres frame 0 on the first sample, with the audio reflected before it and
    silence after its end; every frame that touches the audio is given.
    `pad` gives the frames of `snip`, and then more over silence, until every sample lies in some frame's first hop.
    """

    @cached_property
    def lead(self) -> int:
        """How many samples before the audio frame 0 begins."""
        return {"mirror": self.window // 2 - self.hop // 2, "centre": self.window // 2}.get(self.edges, 0)

    @property
    def hop_s(self) -> float:
        """The frame shift, in seconds."""
        return self.hop / self.rate

    def frames_in(self, milliseconds: float) -> int:
        """A duration as the nearest whole number of hops."""
        return round(milliseconds / 1000 / self.hop_s)

    def step(self, time_constant_ms: float) -> float:
        """The weight of the newest frame in a running mean with this time constant."""
        return -math.expm1(-1000 * self.hop_s / time_constant_ms) if time_constant_ms else 1.0

    def complete(self, samples: int) -> int:
        """How many windows the first `samples` samples fill."""
        spare = samples + self.lead - self.window
        return spare // self.hop + 1 if spare >= 0 else 0

    def total(self, samples: int) -> int:
        """How many frames a finished stream of `samples` samples has."""
        if self.edges == "snip" or not samples:
            return self.complete(samples)
        if self.edges == "mirror":
            return (samples + self.hop // 2) // self.hop
        return -(-(samples + self.lead) // self.hop)

    def time(self, frame: Any) -> Any:
        """The centre of a frame, or of an array of frames, in seconds."""
        return (frame * self.hop + (self.window / 2 - self.lead)) / self.rate

    def times(self, start: int, count: int) -> NDArray[np.float64]:
        """The centres of `count` frames from `start`, in seconds."""
        return np.asarray(self.time(np.arange(start, start + count, dtype=np.int64)))
