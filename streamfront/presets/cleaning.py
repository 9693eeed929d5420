"""Audio with the noise taken out."""

from streamfront import stages as s
from streamfront.core.config import Config

_DENOISE = s.Denoise(edition=2)

SUPPLIERS = {"audio": (_DENOISE,)}

PRESETS = {
    "clean": Config(
        description="Audio with the noise taken out, for ears",
        edges="pad",
        stages=(_DENOISE,),
        outputs=("audio",),
    ),
    "clean-asr": Config(
        description="Audio with the noise turned down less, for any recogniser",
        edges="pad",
        stages=(_DENOISE.but(max_attenuation_db=15),),
        outputs=("audio",),
    ),
}
