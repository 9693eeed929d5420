"""The front-ends of Garner (2018): every row of Tables 1 to 3."""

from typing import Literal

from streamfront import stages as s
from streamfront.core.config import Config

Analysis = Literal["dft", "mel", "gammatone", "apgf"]

FINISH = (s.Normalise(), s.Deltas())
"""From 13 cepstra to the 39 values that recognisers take."""


def front_end(analysis: Analysis, table: Literal[1, 2, 3], description: str = "") -> Config:
    """One row of the paper: cepstra (Table 1), SNR cepstra (Table 2) or SNR-PLP (Table 3).

    `dft` is the row "MFCC", which takes the SNR before the mel filters; `mel` takes it after.
    """
    banks: dict[str, list[s.Stage]] = {"gammatone": [s.Gammatone()], "apgf": [s.Apgf()]}
    stages: list[s.Stage] = [*banks.get(analysis, [s.Spectrum(), s.Mel()])]
    if table > 1 and analysis == "dft":
        stages += [
            s.Minima(source="power", target="bin_noise", floor="bin_floor"),
            s.SnrSpectrum(source="power", noise="bin_floor", correction=1),
            s.Mel(source="snr", target="snr"),
        ]
    elif table > 1:
        stages += [s.Minima(), s.SnrSpectrum()]
    if table == 3:
        stages += [s.Compress(source="snr", law="root"), s.LinearPrediction(), s.PredictorCepstra()]
    else:
        stages += [s.Compress(source="snr" if table == 2 else "bands"), s.Cepstra()]
    return Config(description=description, stages=(*stages, *FINISH))


SUPPLIERS = {
    "bands": (s.Spectrum(target="bands.power"), s.Mel(source="bands.power")),
    "noise": (s.Minima(floor="noise.floor"),),
}

PRESETS = {
    "snr-plp": front_end("apgf", 3, "Linear prediction from the SNR in each cochlear channel"),
    "snr-mfcc": front_end("dft", 2, "Mel cepstra from the SNR in each DFT bin"),
    "mfcc": front_end("mel", 1, "Mel cepstra: the baseline"),
    "gammatone": front_end("gammatone", 1, "Cepstra from Holdsworth's gammatone filters"),
    "apgf": front_end("apgf", 1, "Cepstra from Lyon's all-pole gammatone filters"),
    "cochleagram": Config(description="32 cochlear log energies", stages=(s.Apgf(), s.Compress())),
}
