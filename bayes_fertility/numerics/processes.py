"""Spreading work that has much Python in it over processes. Threads would wait for each other there."""

import gc
import os
import pickle
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import NoReturn

from bayes_fertility.numerics.threads import Piece, Result, in_threads

# A fork shares the model and its compiled code at no cost. Windows has none, and macOS's libraries may
# crash in one.
FORKS = sys.platform == "linux"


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
