"""The combination that measures best in noise."""

from __future__ import annotations

from streamfront.config import Config

PRESETS: dict[str, Config] = {}
