"""Features that existing recognisers were trained on."""

from streamfront import stages as s
from streamfront.core.config import Config
from streamfront.errors import ConfigError
from streamfront.presets import voice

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


def with_enhancer(config: Config, enhancer: Config | None = None, description: str = "") -> Config:
    """`config` with noise taken out of its `bands` before its last stage, the logarithm.

    The enhancer is the mask network, or a config that turns `bands` into `enhanced`, such as
    the presets `vts` and `particle`.
    """
    *analysis, logarithm = config.stages
    if not isinstance(logarithm, s.Compress):
        raise ConfigError("an enhancer goes in front of a last stage that compresses, as in fbank and whisper")
    stages: list[s.Stage] = [*voice.MASK, s.Suppress()]
    if enhancer:
        chain = (stage.apart("enhancer") for stage in (*enhancer.stages, s.SpeechShare()))
        stages = [*chain, s.Suppress(share="enhancer.share")]
    return config.but(description=description, stages=(*analysis, *stages, logarithm.but(source="enhanced")))


PRESETS = {
    "fbank": FBANK,
    "fbank-enhanced": with_enhancer(FBANK, description="The same as fbank, with noise turned down"),
    "whisper": _whisper(80),
    "whisper-128": _whisper(128),
    "whisper-enhanced": with_enhancer(_whisper(80), description="The same as whisper, with noise turned down"),
}
