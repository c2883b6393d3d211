"""Looking for other modes of the posterior, so that chains start in all that matter."""

from functools import partial

import numpy as np

from bayes_fertility.inference.ml.optimise import optimise
from bayes_fertility.inference.sampling.density import Density
from bayes_fertility.inference.sampling.preconditioner import Preconditioner
from bayes_fertility.inference.sampling.start import held
from bayes_fertility.numerics import in_processes

SCOUTS = 4
_MORE_SCOUTS = 8  # for a model with variables of the user's own
_REACH = 4.0  # of a scout's start, in posterior sds of the blocks' variables
_STEPS = 60
_NEGLIGIBLE = 12.0  # a mode whose log-density is lower by more holds no mass to speak of
_VALLEY = 2.0  # a dip in log-density between two points that chains would seldom cross
_NEAR = 3.0  # in posterior sds


def find_modes(
    density: Density, preconditioner: Preconditioner, seed: int, processes: int
) -> list[np.ndarray]:
    """The modes that dispersed starts climb to, in the preconditioner's coordinates, the highest first.

    A scout draws the user's own variables from their priors, and scatters the rest widely about the centre.
    The modes are measured from the one that is next to the centre.
    """
    target, count = partial(preconditioner.evaluate, held(density)), density.globals
    rng, starts = np.random.default_rng([seed, 0, 1]), []
    for _ in range(SCOUTS + _MORE_SCOUTS * bool(density.anatomy.users_variables)):
        y = np.zeros(len(preconditioner.centre))
        y[:count] = _REACH * rng.standard_normal(count)
        y[:count] = preconditioner.place(density.from_priors(preconditioner.position(y), rng))[:count]
        starts.append(y)

    def climb(start: np.ndarray) -> tuple[float, np.ndarray]:
        if not np.isfinite(target(start)[0]):
            return -np.inf, start
        end = optimise(target, start, tolerance=0.3, steps=_STEPS)
        value, gradient = target(end)
        return value if np.abs(gradient).max() < 1 else -np.inf, end

    home = optimise(target, np.zeros(len(preconditioner.centre)), tolerance=0.3, steps=_STEPS)
    ends = sorted([(target(home)[0], home), *in_processes(climb, starts, processes)], key=lambda end: -end[0])

    def are_apart(value: float, a: np.ndarray, b: np.ndarray) -> bool:
        between = (a + share * (b - a) for share in (0.5, 0.25, 0.75, 0.1, 0.9, 0.02, 0.98))
        return float(np.linalg.norm(a - b)) > _NEAR and any(
            not target(y)[0] > value - _VALLEY for y in between
        )

    modes: list[np.ndarray] = []
    for value, end in ends:
        if value > ends[0][0] - _NEGLIGIBLE and all(are_apart(value, end, mode) for mode in modes):
            modes.append(end)
    return [(mode - home) * are_apart(min(target(mode)[0], target(home)[0]), mode, home) for mode in modes]
