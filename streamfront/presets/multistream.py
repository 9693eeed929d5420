"""Subband features and their reliability (Berthommier and Glotin 1999)."""

from __future__ import annotations

from streamfront import stages as s
from streamfront.analysis.critical_bands import CriticalBands
from streamfront.config import Config
from streamfront.features.loudness import Loudness
from streamfront.features.rasta import Rasta
from streamfront.features.subband_prediction import SubbandPrediction
from streamfront.reliability.fusion import StreamWeights
from streamfront.reliability.harmonicity import Harmonicity
from streamfront.reliability.mapping import Reliability
from streamfront.reliability.subbands import SUBBANDS_HZ

FULL_BAND = CriticalBands(subbands_hz=((SUBBANDS_HZ[0][0], SUBBANDS_HZ[-1][1]),), channels=15)
"""The four subbands' range as one, for the paper's baseline."""


def rasta_plp(bands: CriticalBands, order: int) -> tuple[s.Stage, ...]:
    """RASTA-PLP cepstra for each subband, with their first and second derivatives."""
    return (
        s.Spectrum(preemphasis=0),
        bands,
        s.Compress(source=bands.target),
        Rasta(),
        Loudness(),
        SubbandPrediction(order=order),
        s.Deltas(),
    )


SUPPLIERS: dict[str, tuple[s.Stage, ...]] = {
    "reliability": (Harmonicity(target="reliability.harmonicity"), Reliability(source="reliability.harmonicity")),
    "stream_weights": (StreamWeights(),),
}

PRESETS = {
    "multistream": Config(
        description="RASTA-PLP in four subbands, with each one's reliability and the 16 stream weights",
        stages=(*rasta_plp(CriticalBands(), order=4), Harmonicity(), Reliability(), StreamWeights()),
        outputs=("features", "reliability", "stream_weights"),
    )
}
