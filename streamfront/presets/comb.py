"""Comb filter decomposition (Szymanski and Bouchard)."""

from __future__ import annotations

from streamfront.config import Config

PRESETS: dict[str, Config] = {}
