"""One module for each command, and a package for each group. A module whose name starts with `_` is shared code.

Heavy imports wait inside the command, so that the other commands start fast.
"""
