"""A real-time speech front-end: audio in; features, voice activity, SNR and audio without noise or echo out.

The public names are listed in `__init__.pyi`, and each is imported at its first use.
"""

from streamfront.core import former_homes, lazy, registry

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = lazy.exports(__name__)

former_homes.install()
registry.STAGE_TYPES.packages.append("streamfront.stages")
