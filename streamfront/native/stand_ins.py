"""Placeholders for the helpers that kernels call, so that defining a kernel does not import numba.

`backend.passes` tells numba what each one stands for.
"""

import functools
from collections.abc import Callable
from typing import Any, Literal

Role = Literal["inline", "subroutine", "intrinsic"]


class StandIn:
    """A function that exists only in machine code."""

    __wrapped__: Callable[..., Any]

    def __init__(self, function: Callable[..., Any], role: Role) -> None:
        functools.update_wrapper(self, function)
        self.role = role

    def __call__(self, *arguments: Any) -> None:
        raise TypeError(f"{self.__wrapped__.__name__} runs only inside a kernel")


def intrinsic(declaration: Callable[..., Any]) -> Any:
    """Declare the operation that `backend.intrinsics` defines under the same name."""
    return StandIn(declaration, "intrinsic")
