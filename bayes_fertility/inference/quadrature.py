"""Sizing a kernel's quadrature on the draws that it will be used for."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayes_fertility.families.base import Kernel

TOLERANCE = 0.1  # sd over draws of the error in the log-likelihood; a constant error changes nothing
DRAWS = 24


@dataclass(frozen=True)
class Sizing:
    kernel: Kernel
    steps: tuple[int, ...]  # which of `Kernel.finer` was taken, in turn
    error: float


def much_finer(kernel: Kernel) -> Kernel:
    """Two steps on in every direction."""
    for _ in range(2):
        for direction in reversed(range(len(kernel.finer()))):
            options = kernel.finer()
            kernel = options[min(direction, len(options) - 1)] if options else kernel
    return kernel


def size_quadrature(
    kernel: Kernel,
    values: Callable[[Kernel], np.ndarray],
    tolerance: float = TOLERANCE,
    spread: Callable[[np.ndarray], float] = lambda errors: float(np.std(errors, ddof=1)),
    thorough: bool = True,
    most: int | None = None,
) -> Sizing:
    """Refine ``kernel`` until its log-likelihood ``values`` at some draws match a much finer one's.

    Unless ``thorough``, one step on in each direction stands for that quadrature, which is far cheaper. It
    takes no more steps than ``most``.
    """
    known: dict[str, np.ndarray] = {}

    def distance(a: Kernel, b: Kernel) -> float:
        for each in (a, b):
            if each.rule not in known:
                known[each.rule] = values(each)
        return spread(known[a.rule] - known[b.rule])

    steps: list[int] = []
    error = 0.0
    while options := kernel.finer():
        gains = np.array([distance(kernel, option) for option in options])
        error = float(np.linalg.norm(gains))
        if thorough and error <= 2 * tolerance:
            error = distance(kernel, much_finer(kernel))
        if error <= tolerance or len(steps) == most:
            break
        steps.append(int(np.argmax(gains >= gains.max() / 2)))  # the cheapest that does much good
        error, kernel = float(gains[steps[-1]]), options[steps[-1]]
    return Sizing(kernel, tuple(steps), error)
