"""Offline work: training data, training and evaluation. Nothing on the live path imports it."""
