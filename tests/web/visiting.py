"""What the tests of the page and of its client share."""

from pathlib import Path

import streamfront_clients

SAMPLE = Path(streamfront_clients.__file__).with_name("web") / "sample.wav"
OTHER_HOST = "speech.test"
"""A name that the browser maps to loopback, but does not trust as it does localhost."""
TIMEOUT_MS = 60_000
