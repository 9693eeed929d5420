"""The array's scenes and peers."""

import numpy as np
import pytest

from tests.stages.array.rooms import PERSON, RATE, SAID, TALK, heard, hiss
from tests.stages.array.test_rooms import DRY, SPOKEN, spectral_snr_db
from tests.support import needs

pra, _ = needs.module("pyroomacoustics"), needs.module("nara_wpe")
peers, rooms, test_sets = (
    needs.module(f"streamfront.lab.evaluation.array.{one}") for one in ("peers", "rooms", "test_sets")
)


def test_a_living_room_reverberates_as_the_docs_say_and_has_a_path():
    room = rooms.living_room(rooms.PAIR, np.random.default_rng(0), with_walk=True)
    assert pra.experimental.measure_rt60(room.places[0, 0], RATE, 20) == pytest.approx(0.7, abs=0.15)
    assert rooms.heard_walking(SAID, room.walk, 0).shape == (2, len(SAID))


@pytest.mark.parametrize("condition", test_sets.CONDITIONS[1:])
def test_the_other_sound_lies_as_far_down_as_asked(condition):
    class Sources:
        voices, noises = [hiss(TALK, seed=1)], [hiss(TALK, seed=2)]

    rng = np.random.default_rng(0)
    scene = test_sets.scene(Sources, rooms.living_room(rooms.PAIR, rng), [SAID], condition, rng, down_db=7)
    assert 20 * np.log10(scene.microphones[RATE : 5 * RATE, 0].std()) == pytest.approx(-37, abs=1)
    assert scene.spans == [pytest.approx((5, 5 + len(SAID) / RATE))]


@pytest.mark.parametrize("peer", [peers.delay_and_sum, peers.wpe_and_mvdr])
def test_the_peers_gain_most_of_6_db_from_four_microphones_own_noise(peer):
    audio = heard(DRY, PERSON, tail=0.1)
    audio += hiss(audio, 0.02)
    before, after = (spectral_snr_db(DRY[SPOKEN], one[SPOKEN]) for one in (audio[:, 0], peer(audio, 2 * RATE)))
    assert after > before + 4
