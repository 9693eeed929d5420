"""What reading a file gives: an `Opening` for each file that was joined into it, and after each its `Block`s."""

from typing import NamedTuple


class Opening(NamedTuple):
    sample_rate: int
    channels: int
    length: int | None
    """In samples, as the header claims."""
    encoding: str
    """The one of `WIDTHS` that would hold the samples as they were stored."""
    is_plain: bool = False
    """Whether the samples come as they arrive, with no decoder."""


class Block(NamedTuple):
    data: bytes
    sample_rate: int
    channels: int
    encoding: str
    big_endian: bool = False
    planar: bool = False
    """Whether the channels follow each other, and are not interleaved."""
    lossy: bool = False
    """Whether damage can make its decoder give any value at all."""
