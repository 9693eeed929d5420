"""How a task describes the parameters of its `train` function to the command line.

`speech`, `output`, `preset`, `analysis_rate`, `seed` and `credit` mean the same in every task, and need no description.
A parameter named `progress` is given a function that draws progress bars.
"""

from pathlib import Path
from typing import Annotated, NamedTuple


class Help(NamedTuple):
    """A parameter's help and the bounds of its value. It is an option if it has a default, and else an argument."""

    help: str
    min: int | None = None
    max: int | None = None


BroadData = Annotated[
    Path, Help("A folder with commands/, rooms/ and train/ in read-speech, voices, noise, sounds and music.")
]
