"""What the frameworks' filters give the canceller, and what they get from it."""

import numpy as np

from streamfront import Cleaner


class Watched(Cleaner):
    """To stand in for `frame_cleaner.Cleaner`. Its rows are the microphone, the reference and the result."""

    latest = None

    def __init__(self, *config, **options):
        super().__init__(*config, **options)
        self._given, self._cleaned, Watched.latest = [], [], self

    def push(self, chunk):
        pairing = self._input.pairing

        def pair(microphone):
            self._given.append(type(pairing).push(pairing, microphone).copy())
            return self._given[-1]

        pairing.push = pair
        self._cleaned.append(super().push(chunk))
        return self._cleaned[-1]

    def rows(self):
        cleaned = np.concatenate(self._cleaned)
        return np.column_stack([np.concatenate(self._given)[: len(cleaned)], cleaned])
