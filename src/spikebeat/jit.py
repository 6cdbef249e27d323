"""Compile loops with Numba, and keep the machine code on disk."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])


def jit(function: FunctionT, **options: Any) -> FunctionT:
    """Compile `function`. Its cache is renewed only when its own file changes, so keep what it calls in that file."""
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(FunctionT, numba.njit(function, cache=True, **options))
    except RuntimeError:
        # Neither the install nor the home folder can be written: compile anew in each process.
        return cast(FunctionT, numba.njit(function, **options))


def jit_in_place(function: FunctionT) -> FunctionT:
    """`jit` without reference counting, which can cost more than the arithmetic. `function` must allocate nothing."""
    return jit(function, _nrt=False)
