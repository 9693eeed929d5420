"""Training of the `reliability` stage: histograms of harmonicity and SNR, smoothed by isotonic regression."""

from pathlib import Path

from streamfront.audio.decoding.folders import audio_files
from streamfront.lab.corpus.pieces import Progress, quietly


def train(
    speech: list[Path],
    output: Path,
    preset: str = "multistream",
    analysis_rate: int = 16_000,
    seed: int = 0,
    credit: str = "",
    progress: Progress = quietly,
) -> None:
    """Learn how each subband's harmonicity tells its SNR, for the config's subbands."""
    from streamfront.lab.training.reliability.fit import fit

    fit(audio_files(*speech), preset, analysis_rate, seed, credit, progress).save(output)
