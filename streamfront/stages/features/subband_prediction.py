"""Linear prediction in each subband separately."""

from typing import Literal

from pydantic import Field

from streamfront.core.grid import Grid
from streamfront.core.stage import Design, Reads, Signal, Stage, Writes
from streamfront.errors import ConfigError
from streamfront.native.kernel import DoubleRow, Row, Table, kernel
from streamfront.stages.features.prediction import MAX_ORDER, fit_poles, lag_cosines, pole_cepstra


class SubbandPrediction(Stage):
    """For each subband of `CriticalBands` in turn, the `order + 1` cepstra of an all-pole fit to it alone.

    Each subband's zeroth term is its log prediction error, which stands for its energy.
    """

    type: Literal["subband_prediction"] = "subband_prediction"
    source: Reads = "features"
    target: Writes = "features"
    order: int = Field(default=4, ge=1, le=MAX_ORDER)
    """The number of poles in each subband."""

    def design(self, grid: Grid, spectrum: Signal) -> Design:
        spectrum.expect("energy", "root")
        channels = spectrum.analysis.get("critical_bands.channels")
        if channels is None or spectrum.width % channels:
            raise ConfigError("it needs bands that come from a critical_bands stage")
        subbands, terms = spectrum.width // channels, self.order + 1
        return Design(
            _subband_prediction,
            outputs=[Signal(subbands * terms, analysis=spectrum.analysis)],
            coefficients={"cosines": lag_cosines(channels, self.order, from_dc=False)},
            scratch={"predictor": terms, "correlation": terms, "taps": terms},
            cost=24 * subbands * terms**2,
        )


@kernel
def _subband_prediction(
    spectrum: Row, cepstra: Row, cosines: Table, predictor: Row, correlation: Row, taps: DoubleRow
) -> None:
    channels, terms = len(cosines), len(predictor)
    for band in range(len(cepstra) // terms):
        fit_poles(spectrum[band * channels : (band + 1) * channels], predictor, cosines, correlation, taps)
        pole_cepstra(predictor, cepstra[band * terms : (band + 1) * terms], taps)
