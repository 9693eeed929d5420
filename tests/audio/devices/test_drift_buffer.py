import numpy as np
import pytest

from streamfront.audio.devices.drift_buffer import DriftBuffer

RATE, BLOCK, HZ = 8000, 80, 200


def relayed(seconds, ppm, stall=range(0)):
    """A tone that comes in bursts, by a clock that runs this much faster. Gives the output and the delays."""
    buffer, rng, given, blocks, delays = DriftBuffer(RATE), np.random.default_rng(0), 0, [], []
    for number in range(seconds * RATE // BLOCK):
        due = round(number * BLOCK * (1 + ppm / 1e6))
        if number not in stall and (not number % 2 or rng.random() < 0.3):
            buffer.put(np.sin(2 * np.pi * HZ / RATE * np.arange(given, given := due)).astype(np.float32))
        blocks.append(buffer.take(BLOCK))
        delays.append(buffer.delay_s)
    return np.concatenate(blocks), np.array(delays), buffer.gaps


def roughness(tone):
    """What a sine's own recurrence leaves. One dropped sample leaves 0.16."""
    return np.abs(tone[2:] + tone[:-2] - 2 * np.cos(2 * np.pi * HZ / RATE) * tone[1:-1]).max()


@pytest.mark.parametrize("ppm", [-1000, 0, 1000])
def test_two_clocks_drift_with_no_click_and_no_growing_delay(ppm):
    tone, delays, gaps = relayed(300, ppm)
    assert not gaps and roughness(tone[RATE:]) < 0.002
    assert delays.max() < 0.08 and delays[-1000:].mean() == pytest.approx(delays[9000:10_000].mean(), abs=0.002)


def test_a_stall_fades_out_and_in_and_its_backlog_is_skipped():
    tone, delays, gaps = relayed(10, 0, stall=range(300, 400))
    assert gaps == 1 and roughness(tone) < 0.03
    assert not tone[round(3.2 * RATE) : 4 * RATE].any() and delays[-100:].max() < 0.1
