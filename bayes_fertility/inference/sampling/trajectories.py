"""One draw of NUTS, for a density that is close to a standard normal.

This is the multinomial no-U-turn sampler (Hoffman and Gelman 2014; Betancourt 2017), with two changes to its
leapfrog step. Neither changes the distribution of the draws, whatever the density.

- The standard normal's own motion, a rotation, is followed exactly, and only what the density adds to it is
  stepped through (Shahbaba, Lan, Johnson and Neal 2014). So a thousand nearly normal effects don't shorten
  the step, as they do a leapfrog's.
- A step that errs badly, as in the neck of a funnel, is taken again in halves (Bou-Rabee, Carpenter, Kleppe
  and Liu 2025). It is kept only if the way back would be halved as often.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Target = Callable[[np.ndarray], tuple[float, np.ndarray]]  # a log-density and its gradient

MOST_DOUBLINGS = 10
STEP_ERROR = 4.0  # of the energy in one step, above which it is halved
MOST_HALVINGS = 6  # a step that errs even then is a divergence
_LEAST_TURN = 1.4  # radians that may pass for a quarter turn, if that saves a step


class Point(NamedTuple):
    position: np.ndarray
    value: float
    force: np.ndarray  # the gradient, less a standard normal's

    @classmethod
    def at(cls, target: Target, position: np.ndarray) -> "Point":
        value, gradient = target(position)
        return cls(position, value, gradient + position)


class Statistics(NamedTuple):
    """Under ArviZ's names."""

    diverging: bool
    n_steps: int
    energy: float
    step_size: float
    lp: float
    acceptance_rate: float
    tree_depth: int
    reached_max_treedepth: bool
    refused_steps: int  # halved steps whose way back would not be halved alike; each ends its trajectory


class _State(NamedTuple):
    point: Point
    momentum: np.ndarray
    energy: float


class _Tree(NamedTuple):
    """A stretch of the trajectory, from ``first`` to ``last`` in the direction of its growth."""

    first: _State
    last: _State
    chosen: _State
    log_weight: float


def transition(
    target: Target, point: Point, step: float, most_doublings: int, rng: np.random.Generator
) -> tuple[Point, Statistics]:
    """The next draw. ``step`` is in radians of the rotation, so a standard normal turns back after pi."""
    start = _state(point, rng.standard_normal(len(point.position)))
    path = _Path(target, start.energy, rng)
    tree = _Tree(start, start, start, 0.0)
    for depth in range(most_doublings):  # noqa: B007
        if rng.random() < 0.5:
            tree, step = tree._replace(first=tree.last, last=tree.first), -step
        new = path.grow(tree.last, step, depth)
        if new is None:
            break
        turned = _turns(tree, new, step)
        chosen = new.chosen if -rng.exponential() < new.log_weight - tree.log_weight else tree.chosen
        tree = _Tree(tree.first, new.last, chosen, np.logaddexp(tree.log_weight, new.log_weight))
        if turned:
            break
    point, _, energy = tree.chosen
    acceptance = path.accepted / path.steps
    ending = (depth + 1, depth + 1 == MOST_DOUBLINGS and new is not None and not turned, path.refused)
    return point, Statistics(
        path.diverged, path.gradients, energy, abs(step), point.value, acceptance, *ending
    )


def quarter_turn(
    target: Target, point: Point, step: float, rng: np.random.Generator
) -> tuple[Point, Statistics]:
    """The next draw, from the end of a trajectory of fixed length, by Metropolis's rule.

    A quarter turn takes a standard normal to an independent draw. A U-turn is twice as long and only mirrors
    it, which leaves its distance from the centre, and so the tails, almost as they were.
    """
    count = min(math.ceil(_LEAST_TURN / step), 2**MOST_DOUBLINGS - 1)
    start = end = _state(point, rng.standard_normal(len(point.position)))
    path = _Path(target, start.energy, rng)
    for _ in range(count):
        end = path.step(end, min(step, math.pi / 2 / count)) or start
        if end is start:
            break
    point, _, energy = end if -rng.exponential() < start.energy - end.energy else start
    ending = (path.steps.bit_length(), False, path.refused)
    return point, Statistics(
        path.diverged, path.gradients, energy, step, point.value, path.accepted / path.steps, *ending
    )


def _state(point: Point, momentum: np.ndarray) -> _State:
    return _State(point, momentum, float(momentum @ momentum) / 2 - point.value)


def _turns(old: _Tree, new: _Tree, step: float) -> bool:
    """Whether the two together make a U-turn, or either does with the other's nearest state."""
    pairs = [(old.first, new.last)]
    if new.first is not new.last:
        pairs += [(old.first, new.first), (old.last, new.last)]
    for a, b in pairs:
        chord = b.point.position - a.point.position
        if step * (chord @ a.momentum) < 0 or step * (chord @ b.momentum) < 0:
            return True
    return False


class _Path:
    """Grows one trajectory, and counts what it took."""

    def __init__(self, target: Target, energy: float, rng: np.random.Generator) -> None:
        self._target, self._energy, self._rng = target, energy, rng
        self.steps, self.gradients, self.accepted, self.diverged, self.refused = 0, 0, 0.0, False, 0

    def grow(self, start: _State, step: float, depth: int) -> _Tree | None:
        """The next 2^depth states, or None if they turn or can't be reached."""
        if depth == 0:
            state = self.step(start, step)
            return state and _Tree(state, state, state, self._energy - state.energy)
        old = self.grow(start, step, depth - 1)
        new = old and self.grow(old.last, step, depth - 1)
        if old is None or new is None or _turns(old, new, step):
            return None
        log_weight = np.logaddexp(old.log_weight, new.log_weight)
        chosen = new.chosen if -self._rng.exponential() < new.log_weight - log_weight else old.chosen
        return _Tree(old.first, new.last, chosen, log_weight)

    def step(self, start: _State, step: float) -> _State | None:
        self.steps += 1
        for halvings in range(MOST_HALVINGS + 1):
            if end := self._integrate(start, step, halvings):
                break
        else:
            self.diverged = True
            return None
        if not halvings:  # a halved step counts as refused, so that tuning keeps them rare
            self.accepted += 2 / (1 + math.exp(min(abs(self._energy - end.energy), 700)))
        refused = any(self._integrate(end, -step, fewer) for fewer in range(halvings))
        self.refused += refused
        return None if refused else end

    def _integrate(self, start: _State, step: float, halvings: int) -> _State | None:
        """None unless the energy is kept to within `STEP_ERROR`."""
        point, momentum, _ = start
        step /= 2**halvings
        cos, sin = math.cos(step), math.sin(step)
        for _ in range(2**halvings):
            position, momentum = point.position, momentum + step / 2 * point.force
            point = Point.at(self._target, cos * position + sin * momentum)
            momentum = cos * momentum - sin * position + step / 2 * point.force
            self.gradients += 1
            if not math.isfinite(point.value):
                return None
        end = _state(point, momentum)
        return end if abs(end.energy - start.energy) <= STEP_ERROR else None
