"""The ways in which kernels are compiled.

All release the GIL, and give inf or NaN where Python would raise. None assumes that numbers are finite.
Numba's cache is keyed on the file of the function itself: after editing a function that is called from
another file, delete the ``*.nbi`` and ``*.nbc`` files in the caller's ``__pycache__``.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# A callee that is not inlined is optimised twice, alone and within its caller. The run that compiles would
# call the first copy and later runs the second, which rounds differently: one seed would give other draws.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": True}
_ANY_ORDER = {"contract", "reassoc", "nsz", "arcp"}


def floats(values: Any) -> np.ndarray:
    """The one type of array that kernels are compiled for. A read-only one would compile them again."""
    return np.require(values, np.float64, ["C", "W"])


def jit(function: F) -> F:
    """Compile on first use and cache on disk. Sums may be reordered, so that loops vectorise."""
    compiled = numba.njit(fastmath=_ANY_ORDER, **_OPTIONS)(function)
    # With no writable folder for the cache, every run compiles. With NUMBA_DISABLE_JIT there is no cache.
    with suppress(RuntimeError, AttributeError):
        compiled.enable_caching()
    return compiled


def inner(function: F) -> F:
    """As `jit`, for a function that makes no array and that only compiled code calls; Python must not.

    It counts no references to its arrays, which would cost more than a short loop does, and compiles faster.
    """
    return numba.njit(fastmath=_ANY_ORDER, _nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function)


def ordered_jit(function: F) -> F:
    """For a scalar function within loops, whose arithmetic must stay in the order written."""
    return numba.njit(fastmath={"contract"}, **_OPTIONS)(function)


def jitable(function: F) -> F:
    """For code around a kernel: NumPy when Python calls it, and compiled when PyTensor's numba graph does."""
    return register_jitable(error_model="numpy")(function)
