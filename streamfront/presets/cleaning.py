"""Audio with the noise taken out."""

from streamfront import stages as s
from streamfront.core.config import Config

SUPPLIERS = {"audio": (s.Denoise(),)}

PRESETS = {
    "clean": Config(
        description="Audio with the noise taken out, for ears",
        edges="pad",
        stages=(s.Denoise(),),
        outputs=("audio",),
    ),
    "clean-asr": Config(
        description="Audio with the noise turned down less, for any recogniser",
        edges="pad",
        stages=(s.Denoise(max_attenuation_db=15),),
        outputs=("audio",),
    ),
}
