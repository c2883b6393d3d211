"""The warm-up: windows of draws, each of which refits the preconditioner, the quadrature and the step."""

from functools import lru_cache

import numpy as np
from scipy.stats import gmean

from bayes_fertility.common.progress import Progress, no_progress
from bayes_fertility.errors import InputError
from bayes_fertility.families.base import Inputs, Kernel
from bayes_fertility.inference import quadrature
from bayes_fertility.inference.sampling.chains import MOST_DOUBLINGS, Chains
from bayes_fertility.inference.sampling.density import Density
from bayes_fertility.inference.sampling.modes import find_modes
from bayes_fertility.inference.sampling.preconditioner import Preconditioner
from bayes_fertility.inference.sampling.start import find_start
from bayes_fertility.inference.sampling.trajectories import Point, Statistics
from bayes_fertility.inference.settings import Settings
from bayes_fertility.numerics import evenly, in_threads

# Draws per chain in each window. The last one tunes the step alone. The chains pool what they learn, so four
# or more need only `_SHARE` of the short windows.
WINDOWS = {"short": (20, 40, 70, 35), "long": (10, 10, 20, 40, 70, 120, 180, 50)}
_SHARE = 0.6
ACCEPTANCE = 0.75
LONGEST_STEP = 0.9
_SPREAD = 2.0  # of the starts of the variables above the effects, in posterior sds where those are known
# In the first window, where a bad preconditioner could make trajectories long.
_EARLY_DOUBLINGS = {"short": 3, "long": 6}
_CURVATURES = 4  # positions over which the curvature is averaged
_REACH = 1.5  # quadrature is sized on draws spread out by this factor: its error can soar in the tails
_MANY_MOTHERS = 50_000  # with more, the predictors at those draws are too large to keep
_PILOT_DRAWS = 12  # per chain
_MARGIN = 0.8  # of the quadrature's tolerance, since failing it later costs all the draws


def warm_up(density: Density, settings: Settings, progress: Progress) -> tuple[Chains, quadrature.Sizing]:
    """Chains that are ready to draw, and the quadrature that their density has."""
    preconditioner, sizing = (
        Preconditioner.unit(density),
        quadrature.Sizing(density.likelihood.kernel, (), 0.0),
    )
    if not np.isfinite(density(density.start)[0]):
        raise InputError(
            "NUTS can't start: the model's density is not finite at its start. Check the priors and their "
            "initial values, or try --method ml."
        )
    modes, spread = [np.zeros(len(density.start))], np.full(len(density.start), 0.5)
    if density.marginal:
        progress("Finding a start", 0, None)
        density, preconditioner = find_start(density, settings.parallel_chains)
        modes, spread = (
            find_modes(density, preconditioner, settings.seed, settings.parallel_chains),
            2 * spread,
        )
        spread[: density.globals] = _SPREAD
    chains = Chains(density, preconditioner, settings, modes, spread)
    _bring_inside(chains)

    # Curvature says little of a posterior with a funnel in it, so that is learned from more draws.
    is_near_normal = density.marginal and not density.hyperparameters.any()
    shape = "short" if is_near_normal else "long"
    windows = WINDOWS[shape]
    if is_near_normal and settings.chains >= 4:
        windows = tuple(round(_SHARE * draws) for draws in windows)
    for number, draws in enumerate(windows):
        chains.most_doublings = MOST_DOUBLINGS if number else _EARLY_DOUBLINGS[shape]
        chains.near_normal = is_near_normal and number > 0
        whitened, gradients = _window(chains, draws, progress, sum(windows))
        if number == len(windows) - 1:
            break
        old, middles = chains.preconditioner, whitened.mean(axis=0)
        pooled = np.concatenate(whitened - (middles - middles.mean(axis=0)) * chains.apart)
        positions = np.array([old.position(y) for y in evenly(np.concatenate(whitened), quadrature.DRAWS)])
        if number == 0 and is_near_normal:
            chains.change(_away_from_the_mode(chains, pooled, positions), middles)
            continue
        chains.change(old.learned(pooled, np.concatenate(gradients)), middles)
        if density.marginal:
            chains.density, step = size_quadrature_on(chains.density, positions, settings, ahead=True)
            sizing = quadrature.Sizing(step.kernel, sizing.steps + step.steps, step.error)
    return chains, sizing


def size_quadrature_on(
    density: Density, positions: np.ndarray, settings: Settings, ahead: bool = False
) -> tuple[Density, quadrature.Sizing]:
    """The density with a quadrature that holds at ``positions``. ``ahead`` of the draws, with a margin."""
    if ahead:
        positions = _spread_out(positions)
    if density.tuning.kernel.rule == "exact":
        return density, quadrature.Sizing(density.tuning.kernel, (), 0.0)

    @lru_cache(None if len(density.likelihood.problem.mothers) < _MANY_MOTHERS else 0)
    def inputs(i: int) -> Inputs:
        return density.inputs(positions[i])

    def values(kernel: Kernel) -> np.ndarray:
        each = range(len(positions))
        return np.array(in_threads(lambda i: kernel(inputs(i)).value, each, settings.parallel_chains))

    tolerance = quadrature.TOLERANCE * (_MARGIN * _REACH if ahead else 1)
    sizing = quadrature.size_quadrature(density.tuning.kernel, values, tolerance, thorough=not ahead)
    return density.with_tuning(kernel=sizing.kernel, steps=density.tuning.steps + sizing.steps), sizing


def pilot_run(density: Density) -> Density:
    """The density, tuned for a sampler that won't check its quadrature."""
    settings = Settings(chains=2)
    chains, _ = warm_up(density, settings, no_progress)
    drawn = [
        y
        for stretch in chains.advance(_PILOT_DRAWS, lambda point, _: point.position)
        for own in stretch
        for y in own
    ]
    positions = np.array([chains.preconditioner.position(y) for y in drawn])
    return size_quadrature_on(chains.density, _spread_out(positions), settings)[0]


def _spread_out(positions: np.ndarray) -> np.ndarray:
    return _REACH * positions + (1 - _REACH) * positions.mean(axis=0)


def _bring_inside(chains: Chains) -> None:
    """Move each start toward its mode, until the density there is finite."""
    for whitened, centre in zip(chains.whitened, chains.centres, strict=True):
        for _ in range(20):
            if np.isfinite(chains.preconditioner.evaluate(chains.density, whitened)[0]):
                break
            whitened += (centre - whitened) / 2


def _window(chains: Chains, draws: int, progress: Progress, total: int) -> tuple[np.ndarray, np.ndarray]:
    """Draw while the step seeks the `ACCEPTANCE`.

    Returns the draws and their gradients, by draw and chain, less the first fifth.
    """
    made: list[tuple[tuple[Point, float], ...]] = []  # by draw, then by chain
    for stretch in chains.advance(draws, lambda point, statistics: (point, statistics.step_size), _tuned):
        made += zip(*stretch, strict=True)
        progress("Warming up", chains.moves, total)
    chains.steps[:] = gmean([step for draw in made[draws // 3 :] for _, step in draw])
    kept = np.array(
        [[(point.position, point.force) for point, _ in draw] for draw in made[max(draws // 5, 4) :]]
    )
    return kept[:, :, 0], kept[:, :, 1] - kept[:, :, 0]


def _tuned(statistics: Statistics, earlier: int) -> float:
    """A Robbins-Monro step; a large one if every step of the trajectory had to be halved."""
    rate = statistics.acceptance_rate
    change = 3 * (rate - ACCEPTANCE) / (4 + earlier) ** 0.75 if rate else -1.0
    return min(LONGEST_STEP, statistics.step_size * np.exp(change))


def _away_from_the_mode(chains: Chains, whitened: np.ndarray, positions: np.ndarray) -> Preconditioner:
    """Refit the curvature and the clusters' Gaussian approximations where the chains now are."""
    old = chains.preconditioner
    middle = old.position(whitened.mean(axis=0))
    chains.density = chains.density.restandardised(middle)
    return old.recentred(chains.density.with_clusters(middle, old.centre)).refitted(
        chains.density, evenly(positions, _CURVATURES), chains.settings.parallel_chains
    )
