import re
import subprocess

import numpy as np
import pytest

from streamfront.audio.decoding.files import AudioFile
from tests.benchmarks.timing import SAMPLE
from tests.support import needs

PACKET = 188


def read(data):
    with AudioFile(data) as file:
        return len(np.concatenate([*file.blocks()])) / file.sample_rate, file.warning


@pytest.mark.parametrize("codec", ["aac", "mp2"])
@pytest.mark.parametrize("lost", [3, 40])
def test_packets_lost_from_a_broadcast_are_told_with_their_time(codec, lost):
    command = [needs.program("ffmpeg"), "-v", "error", "-i", SAMPLE, *f"-ar 48000 -c:a {codec} -f mpegts -".split()]
    whole = subprocess.run(command, capture_output=True, check=True).stdout
    middle = len(whole) // PACKET // 2 * PACKET
    (length_s, no_warning), (kept_s, warning) = read(whole), read(whole[:middle] + whole[middle + lost * PACKET :])
    assert no_warning is None and kept_s == pytest.approx(length_s, abs=0.05)
    assert float(re.search(r"missing at ([\d.]+) s", warning)[1]) == pytest.approx(length_s / 2, abs=0.6)
