"""Where the main talker is, as evidence for the tracker. A place is a sum of an array's `direction` over speech."""

from streamfront.native.compiler import inline
from streamfront.native.kernel import Row, Table

MAIN_PLACE, _RECENT, LAST_WORDS, PLACES = range(4)
"""The rows of the places, and their count: the main talker's, the last syllables', and those without their pauses."""

_MEMORIES_S = 1.0, 0.22, 0.55
_FORGOTTEN_S, _PAUSE_FADE_S = 4.0, 0.1  # a silent person may walk away; after a pause, anybody may speak
_BY_CHANCE = 0.1  # the distance between two sums from one place, times their weight
_NEAR, _FAR = 0.008, 0.03
_SURE_WEIGHT = 0.7
_FOR, _AGAINST = 0.04, 0.25  # in units of the voices' similarity


@inline
def remember_place(direction: Row, is_speech: bool, is_main: bool, hop_s: float, places: Table) -> None:
    for row in range(PLACES):
        is_added = is_speech and (is_main or row != MAIN_PLACE)
        keep = 1 / (1 + hop_s / (_MEMORIES_S[row] if is_added else _PAUSE_FADE_S if row == _RECENT else _FORGOTTEN_S))
        for i in range(len(direction)):
            places[row, i] = places[row, i] * keep + direction[i] * (is_added * 100 * hop_s)


@inline
def place_evidence(places: Table) -> float:
    """Over 0 if the last syllables came from the main talker's place. The weight of 1 is a frame of 10 ms."""
    main, recent, cells = places[MAIN_PLACE], places[_RECENT], places.shape[1] // 3
    distance = weight = 0.0
    for cell in range(cells):
        first, second = max(main[2 * cells + cell], 1e-6), max(recent[2 * cells + cell], 1e-6)
        joint = first * second / (first + second)
        for at in cell, cells + cell:
            distance += joint * (main[at] / first - recent[at] / second) ** 2
        weight += joint
    apart = min(max(((distance - _BY_CHANCE * cells) / weight - _NEAR) / (_FAR - _NEAR), 0), 1)
    return min(weight / cells / _SURE_WEIGHT, 1) * (_FOR - apart * (_FOR + _AGAINST))
