"""Offline work that measures the product. Nothing on the live path imports it."""
