"""Spreading compiled work, which releases the GIL, over threads."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_MOST_THREADS = 4096  # started only when needed; a piece that waits for pieces of its own must find some free


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(_MOST_THREADS, thread_name_prefix=f"kernel-{process}")


def in_threads(
    function: Callable[[Piece], Result], pieces: Sequence[Piece], threads: int = 1
) -> list[Result]:
    """``[function(piece) for piece in pieces]``, on up to ``threads`` threads, the caller's among them.

    Results come in the order of the pieces, so a sum over them doesn't depend on the number of threads.
    """
    threads = min(threads, len(pieces))
    if threads <= 1:
        return [function(piece) for piece in pieces]

    def share(start: int) -> list[Result]:
        return [function(piece) for piece in pieces[start::threads]]

    others = [_pool(os.getpid()).submit(share, start) for start in range(1, threads)]
    shares = [share(0), *(future.result() for future in others)]
    return [shares[i % threads][i // threads] for i in range(len(pieces))]
