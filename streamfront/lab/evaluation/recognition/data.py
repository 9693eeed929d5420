"""The data folder, as the papers' reruns use it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from streamfront.lab.corpus.mixing import Samples
from streamfront.lab.evaluation.noises import read_babble, read_noises
from streamfront.lab.evaluation.recognition.bench import Bench


@dataclass(frozen=True)
class Data:
    """A bench on `digits/`, and noises from `noise/` and `read-speech/`, each read when first used."""

    folder: Path
    bench: Bench
    held_out: bool = False
    """Whether this is tuning, which must not touch the test takes, noises or talkers."""

    def tested(self, kind: str) -> Path:
        """The folder of this kind to test on: its `test` part, or in tuning its `train` part."""
        return self.folder / kind / ("train" if self.held_out else "test")

    @cached_property
    def babble(self) -> Samples:
        """The babble to test in."""
        return read_babble(self.tested("read-speech"), self.bench.rate, self.bench.seed)

    @cached_property
    def noises(self) -> dict[str, Samples]:
        """The recorded noises to test in, and babble."""
        return {**read_noises(self.tested("noise"), self.bench.rate), "babble": self.babble}

    @cached_property
    def training_noises(self) -> dict[str, Samples]:
        """Noises for multi-condition training, and for choosing word penalties."""
        babble = read_babble(self.folder / "read-speech/train", self.bench.rate, self.bench.seed + 1)
        return {**read_noises(self.folder / "noise/train", self.bench.rate), "babble": babble}
