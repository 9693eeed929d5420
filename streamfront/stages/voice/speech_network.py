"""The neural voice activity detector (VAD): a small causal LSTM network, in several editions."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, ModelPath, ModelStage, Reads, Signal, Writes
from streamfront.stages.networks.band_network import load_model
from streamfront.stages.networks.filterbank import WidebandStage
from streamfront.stages.voice import convolutional_detector, dense_detector


class SpeechNetwork(WidebandStage, ModelStage):
    """The probability of speech in each frame. Babble and faint murmurs count as background."""

    newest_edition = 3

    type: Literal["speech_network"] = "speech_network"
    source: Reads = "voice.bands"
    speech: Writes = "speech"
    pause: float = Field(default=0.3, ge=0, le=1)
    """What `speech` gives in a pause within a turn. At 1, the usual pauses between phrases count as speech."""
    model: ModelPath = None
    """A file from `streamfront train vad`, of any edition, in place of the shipped one."""

    def design(self, grid: Grid, bands: Signal) -> Design:
        model = load_model("vad", self.model, bands, self.edition)
        if "quick_memory" not in model.arrays:
            return dense_detector.design(model, grid, self.pause)
        return convolutional_detector.design(model, grid, self.pause)
