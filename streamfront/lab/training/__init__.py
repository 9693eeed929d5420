"""Offline work that fits models. Nothing on the live path imports it."""
