"""Features that existing recognisers were trained on."""

from __future__ import annotations

from streamfront import stages as s
from streamfront.config import Config

FBANK = Config(
    description="Kaldi's 80 log mel energies",
    stages=(s.Spectrum(taper="povey"), s.Mel(bands=80, low_hz=20), s.Compress(scale="dft_int16", floor=2.0**-23)),
)


def _whisper(bins: int) -> Config:
    return Config(
        description=f"Whisper's {bins} log mel energies, before its clamp",
        edges="centre",
        stages=(
            s.Spectrum(taper="hann", preemphasis=0, remove_dc=False, power_of_two=False),
            s.Mel(bands=bins, low_hz=0, scale="slaney"),
            s.Compress(law="log10", scale="dft", floor=1e-10),
        ),
    )


PRESETS = {"fbank": FBANK, "whisper": _whisper(80), "whisper-128": _whisper(128)}
