"""Subband features and their reliability (Berthommier and Glotin 1999)."""

from streamfront import stages as s
from streamfront.core.config import Config
from streamfront.stages.analysis.subbands import SUBBANDS_HZ

FULL_BAND = s.CriticalBands(subbands_hz=((SUBBANDS_HZ[0][0], SUBBANDS_HZ[-1][1]),), channels=15)
"""The four subbands' range as one, for the paper's baseline."""


def rasta_plp(bands: s.CriticalBands, order: int) -> tuple[s.Stage, ...]:
    """RASTA-PLP cepstra for each subband, with their first and second derivatives."""
    return (
        s.Spectrum(preemphasis=0),
        bands,
        s.Compress(source=bands.target),
        s.Rasta(),
        s.Loudness(),
        s.SubbandPrediction(order=order),
        s.Deltas(),
    )


SUPPLIERS: dict[str, tuple[s.Stage, ...]] = {
    "reliability": (s.Harmonicity(target="reliability.harmonicity"), s.Reliability(source="reliability.harmonicity")),
    "stream_weights": (s.StreamWeights(),),
}

PRESETS = {
    "multistream": Config(
        description="RASTA-PLP in four subbands, with each one's reliability and the 16 stream weights",
        stages=(*rasta_plp(s.CriticalBands(), order=4), s.Harmonicity(), s.Reliability(), s.StreamWeights()),
        outputs=("features", "reliability", "stream_weights"),
    )
}
