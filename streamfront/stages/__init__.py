"""Every built-in stage, and what you need to write another. A line in `__init__.pyi` makes a stage built-in."""

from streamfront.core import lazy

__getattr__, __dir__, __all__ = lazy.exports(__name__)
