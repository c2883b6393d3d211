"""The two ways in which kernels are compiled.

Both release the GIL, and give inf or NaN where Python would raise. Neither assumes that numbers are finite.
Numba's cache is keyed on the file of the function itself: after editing a function that is called from
another file, delete the ``*.nbi`` and ``*.nbc`` files in the caller's ``__pycache__``.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba

F = TypeVar("F", bound=Callable[..., Any])


def jit(function: F) -> F:
    """Compile on first use and cache on disk. Sums may be reordered, so that loops vectorise."""
    fastmath = {"contract", "reassoc", "nsz", "arcp"}
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath=fastmath, no_cfunc_wrapper=True)(function)
    # With no writable folder for the cache, every run compiles. With NUMBA_DISABLE_JIT there is no cache.
    with suppress(RuntimeError, AttributeError):
        compiled.enable_caching()
    return compiled


def inline(function: F) -> F:
    """Compile a scalar function into the loops that call it, with its arithmetic in the order written."""
    return numba.njit(
        nogil=True, error_model="numpy", fastmath={"contract"}, forceinline=True, no_cfunc_wrapper=True
    )(function)
