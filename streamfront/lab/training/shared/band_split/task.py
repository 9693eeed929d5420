"""The recordings and settings with which the cleaner and the echo suppressor are trained."""

from pathlib import Path

from streamfront.errors import StreamfrontError
from streamfront.lab.corpus.recordings import Corpus, read_broadly
from streamfront.lab.training.run import Schedule

SCHEDULE = Schedule(1.5e-3, warmup_steps=30, decay_share=0.8, final_share=0.003, soap_every=3)
GROUPS, STREAMS, FRAMES = 8, 14, 40
"""How many groups of streams take turns, the streams in a batch, and its frames of 20 ms."""


def read_with_rooms(data: Path) -> tuple[Corpus, Corpus]:
    """The training and the held-out recordings, provided that there are measured rooms to train in."""
    training, held_out = read_broadly(data)
    if not training.rooms:
        raise StreamfrontError(f"{data / 'rooms'} must hold the response of a room that is not held out")
    return training, held_out
