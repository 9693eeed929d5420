"""Events: things that happen at a moment, such as the start of speech. A stage declares those that it gives."""

from collections.abc import Iterable
from dataclasses import dataclass

Report = tuple[int, str, int]
"""The frame that reports an event, the event's type, and how many frames before that one it happened."""


@dataclass(frozen=True)
class Event:
    """Something that happened in a stream."""

    type: str
    """What happened: `speech_start` or `speech_end` from the endpointer, or a type that another stage declares."""
    time: float
    """When, in seconds from the start of the stream."""


def speech_events(events: Iterable[Event]) -> list[Event]:
    """The starts and ends of speech among these."""
    return [event for event in events if event.type in ("speech_start", "speech_end")]


@dataclass(frozen=True)
class EventCode:
    """The types of event that a signal carries, and how its values code them.

    By default a frame has one value for each type: 0 for no event, 1 for an event in this frame, 2 for one in the
    frame before, and so on.
    """

    types: tuple[str, ...]

    def decode(self, values: list[float]) -> list[Report]:
        """The events in a run of frames, whose values are given flat. Frames are counted from the run's first."""
        width = len(self.types)
        return [(i // width, self.types[i % width], int(value) - 1) for i, value in enumerate(values) if value >= 1]

    def at_end(self, last: list[float]) -> list[Report]:
        """The events that the end of the stream brings, given the values of its last frame."""
        return []
