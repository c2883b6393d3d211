"""Spreading work over cores: compiled work over threads, and work with much Python in it over processes."""

import gc
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import cache, partial
from typing import NoReturn, TypeVar

from numba.extending import overload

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


# A fork shares the model and its compiled code at no cost. Windows has none, and macOS's libraries may
# crash in one. BAYES_FERTILITY_THREADS=1 gives Linux their threads too.
FORKS = sys.platform == "linux" and os.environ.get("BAYES_FERTILITY_THREADS", "") in ("", "0")


def in_shares(function: Callable[..., None], threads: int, arguments: tuple) -> None:
    """``function(part, parts, *arguments)`` for each of ``threads`` parts; for one, if compiled."""
    in_threads(lambda part: function(part, threads, *arguments), range(threads), threads)


@overload(in_shares)
def _in_one_share(function, threads, arguments):  # type: ignore[no-untyped-def]
    return lambda function, threads, arguments: function(0, 1, *arguments)


def in_processes(function: Callable[[Piece], Result], pieces: Sequence[Piece], count: int) -> list[Result]:
    """As `in_threads`, but in forks of this process where it `FORKS`. Only the results come back.

    A share whose fork fails or is killed is done here, so any error is raised here too.
    """
    count = min(count, len(pieces))
    if count <= 1 or not FORKS:
        return in_threads(function, pieces, count)

    def share(start: int) -> list[Result]:
        return [function(piece) for piece in pieces[start::count]]

    with ExitStack() as stack:
        others = [_fork(partial(share, start), stack) for start in range(1, count)]
        shares = [share(0), *(result() for result in others)]
    return [shares[i % count][i // count] for i in range(len(pieces))]


def _fork(work: Callable[[], Result], stack: ExitStack) -> Callable[[], Result]:
    """Start ``work``, and return what waits for it. The fork ends with the ``stack``."""
    reading, writing = os.pipe()
    pipe = stack.enter_context(open(reading, "rb"))  # noqa: SIM115
    try:
        # Python warns of locks that other threads may hold. The work takes none, and prints nothing.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            child = os.fork()
        if child == 0:
            _work_and_exit(work, reading, writing)
    except OSError:
        return work
    finally:
        os.close(writing)
    stack.callback(_end, child)

    def result() -> Result:
        try:
            return pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            return work()

    return result


def _work_and_exit(work: Callable[[], object], reading: int, writing: int) -> NoReturn:
    try:
        gc.disable()  # it would touch, and so copy, every object
        os.close(reading)  # so that writing fails, and doesn't wait, if the parent has been killed
        with open(writing, "wb") as pipe:
            pickle.dump(work(), pipe)
    finally:
        os._exit(0)


def _end(child: int) -> None:
    with suppress(ProcessLookupError, ChildProcessError):
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
