"""Chains of NUTS that advance side by side, a stretch at a time."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from bayes_fertility.inference.sampling.density import Density
from bayes_fertility.inference.sampling.preconditioner import Preconditioner
from bayes_fertility.inference.sampling.trajectories import (
    MOST_DOUBLINGS,
    Point,
    Statistics,
    quarter_turn,
    transition,
)
from bayes_fertility.inference.settings import Settings
from bayes_fertility.numerics import in_processes

Kept = TypeVar("Kept")
Keep = Callable[[Point, Statistics], Kept]
NextStep = Callable[[Statistics, int], float]  # the next step, from a draw and the number of draws before it

_CYCLE = 3  # of so many draws one runs to its U-turn, for the skewed directions; the others turn a quarter
_STRETCH_SECONDS = 2.0  # between two reports of progress


class Chains:
    """Every draw has its own random numbers, so none depends on timing, cores or an interruption."""

    def __init__(
        self,
        density: Density,
        preconditioner: Preconditioner,
        settings: Settings,
        modes: list[np.ndarray],
        spread: np.ndarray,
    ) -> None:
        """The chains take the ``modes`` in turn, and start about ``spread`` from them, in whitened units."""
        self.density, self.preconditioner, self.settings = density, preconditioner, settings
        self.apart = len(modes) > 1  # then each chain's trajectories turn about a centre of its own
        self.centres = np.array([modes[chain % len(modes)] for chain in range(settings.chains)])
        noise = np.random.default_rng(settings.seed).standard_normal(self.centres.shape)
        self.whitened = self.centres + spread * noise
        self.steps = np.full(settings.chains, 0.4)
        self.moves = 0
        self.most_doublings, self.near_normal = MOST_DOUBLINGS, False
        self._stretch = 2

    def change(self, preconditioner: Preconditioner, middles: np.ndarray) -> None:
        """Take another preconditioner, with the chains where they are. ``middles`` are their recent means."""
        self.whitened, middles = (
            np.array([preconditioner.place(self.preconditioner.position(y)) for y in each])
            for each in (self.whitened, middles)
        )
        self.preconditioner, self.centres = preconditioner, middles * self.apart

    def advance(
        self, draws: int, keep: Keep[Kept], tune: NextStep | None = None
    ) -> Iterator[list[list[Kept]]]:
        """For each stretch, by chain: what ``keep`` makes of each draw."""
        first, end = self.moves, self.moves + draws
        while self.moves < end:
            moves, began = range(self.moves, min(end, self.moves + self._stretch)), time.perf_counter()
            run = partial(self._run, moves, first, keep, tune)
            ends = in_processes(run, range(self.settings.chains), self.settings.parallel_chains)
            whitened, steps, kept = zip(*ends, strict=True)
            self.whitened, self.steps, self.moves = np.array(whitened), np.array(steps), moves.stop
            self._stretch = 1 + int(len(moves) * _STRETCH_SECONDS / max(time.perf_counter() - began, 1e-3))
            yield list(kept)

    def _run(
        self, moves: range, first: int, keep: Keep[Kept], tune: NextStep | None, chain: int
    ) -> tuple[np.ndarray, float, list[Kept]]:
        centre, step, kept = self.centres[chain], float(self.steps[chain]), []

        def target(y: np.ndarray) -> tuple[float, np.ndarray]:
            return self.preconditioner.evaluate(self.density, centre + y)

        with np.errstate(all="ignore"):
            whitened = self.whitened[chain]
            point = Point.at(target, whitened - centre)
            for move in moves:
                rng = np.random.default_rng([self.settings.seed, chain + 1, move])
                if self.near_normal and move % _CYCLE:
                    point, statistics = quarter_turn(target, point, step, rng)
                else:
                    point, statistics = transition(target, point, step, self.most_doublings, rng)
                whitened = centre + point.position
                if centre.any():  # so that rounding is the same wherever a stretch ends
                    point = Point.at(target, whitened - centre)
                kept.append(keep(Point(whitened, point.value, point.force + centre), statistics))
                step = tune(statistics, move - first) if tune else step
        return whitened, step, kept
