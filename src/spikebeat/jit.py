"""Compile loops with Numba, and keep the machine code on disk."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])


class _QuickCache(FunctionCache):
    """Loads machine code without first importing Numba's compiler and SciPy's BLAS, which take a third of a second.

    Numba imports them itself when a function does have to be compiled.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def jit(function: FunctionT, **options: Any) -> FunctionT:
    """Compile `function`. Its cache is renewed only when its own file changes, so keep what it calls in that file."""
    compiled: Any = numba.njit(function, nogil=True, error_model="numpy", **options)
    # Where neither the install nor the home folder can be written, each process compiles anew.
    with suppress(RuntimeError):
        compiled._cache = _QuickCache(function)
    return cast(FunctionT, compiled)


def jit_in_place(function: FunctionT) -> FunctionT:
    """`jit` without reference counting, which can cost more than the arithmetic. `function` must allocate nothing."""
    return jit(function, _nrt=False)


def max_threads() -> int:
    """The number of threads that a kernel may use. NUMBA_NUM_THREADS sets it."""
    return int(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
