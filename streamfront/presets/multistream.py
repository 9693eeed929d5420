"""Subband features and their reliability (Berthommier and Glotin)."""

from __future__ import annotations

from streamfront.config import Config
from streamfront.stage import Stage

PRESETS: dict[str, Config] = {}
SUPPLIERS: dict[str, tuple[Stage, ...]] = {}
