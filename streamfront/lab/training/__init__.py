"""Offline work that fits models. Nothing on the live path imports it.

Each folder but `shared` is a task, and the function `train` in its `__init__.py` is the command `streamfront train
FOLDER`. Every command imports those files, so they import PyTorch, SciPy and scikit-learn only inside `train`.
All networks are trained by `loop.py`.
"""
