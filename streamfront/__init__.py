"""A real-time speech front-end: audio in; features, voice activity, SNR and audio without noise or echo out.

The public names are listed in `__init__.pyi`, and each is imported at its first use.
"""

import sys

from streamfront.core import lazy, registry

if sys.maxsize <= 2**32:
    raise ImportError("streamfront needs a 64-bit Python, and this one has 32 bits; install a 64-bit build")

__version__ = "0.4.0"
__getattr__, __dir__, __all__ = lazy.exports(__name__)

registry.STAGE_TYPES.packages.append("streamfront.stages")
