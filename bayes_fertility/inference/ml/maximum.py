"""Maximum likelihood, with standard errors from the observed information or a sandwich."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_fertility.families.likelihood import Likelihood
from bayes_fertility.inference.fits.soundness import LIMIT, past_the_limit, stretched_by_loadings
from bayes_fertility.inference.ml.coordinates import MAX_LOADING, Coordinates
from bayes_fertility.inference.ml.laplace import Laplace
from bayes_fertility.inference.ml.optimise import inverse_root, optimise
from bayes_fertility.inference.quadrature import TOLERANCE, Sizing, size_quadrature
from bayes_fertility.inference.survey import score_variance
from bayes_fertility.spec.parameters import Key

FLAT = 1e-3  # information, in these coordinates, below which a direction counts as unidentified
MAX_GAIN = 5e-3  # of log-likelihood that one more Newton step may promise at a maximum
QUADRATURE_TOLERANCE = 0.02  # in the log-likelihood itself, since fits are ranked by it
_MOST_REFINEMENTS = 12  # each makes the search dearer; a quadrature that still errs is reported
_ROUNDS, _STEPS_PER_ROUND = 8, 30
_NEAR = 0.01
_STEP = 0.01  # in units of `Coordinates.scale`


class Surface:
    """The marginal log-likelihood over `Coordinates`."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.coordinates = Coordinates(likelihood.layout)
        self.laplace = Laplace(likelihood)
        self._refinements_left = _MOST_REFINEMENTS
        self._error = 0.0  # of the quadrature, when it was last sized

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        found = self.laplace(self.coordinates.vector(point))
        return found.value, self.coordinates.pull_back(point, found.gradient)

    def optimise(self, start: np.ndarray, root: np.ndarray, tolerance: float, steps: int) -> np.ndarray:
        """Optimise in coordinates whose unit steps are the columns of ``root``."""

        def objective(y: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self(start + root @ y)
            return value, gradient @ root

        def stop(y: np.ndarray) -> bool:
            return bool(self.runaways(start + root @ y))

        return start + root @ optimise(objective, np.zeros(root.shape[1]), tolerance, steps, stop)

    def runaways(self, point: np.ndarray) -> list[Key]:
        if not self.likelihood.layout.levels:
            return []
        return past_the_limit(self.coordinates.reported(point[None]).iloc[0])

    def information(self, point: np.ndarray, exact: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Minus the Hessian, and each mother's weighted score (mothers, coordinates).

        Unless ``exact``, log det H counts only for the clusters' loadings: enough to steer a search.
        """
        coordinates, size = self.coordinates, len(point)

        def at(moved: np.ndarray, whole: bool) -> tuple[np.ndarray, np.ndarray]:
            found = self.laplace(coordinates.vector(moved), whole)
            return coordinates.pull_back(moved, found.gradient), found.per_mother

        hessian, scores = np.zeros((size, size)), np.zeros((len(self.likelihood.weights), size))
        here = {whole: at(point, whole) for whole in {exact, True}}
        central = exact and not self.likelihood.clusters  # where an evaluation is cheap
        for j, step in enumerate(_STEP * coordinates.scale):
            whole, move = exact or j in coordinates.of_clusters, step * (np.arange(size) == j)
            ahead, behind = at(point + move, whole), at(point - move, whole) if central else here[whole]
            hessian[j] = (behind[0] - ahead[0]) / (step * (1 + central))
            scores[:, j] = (ahead[1] - behind[1]) / (step * (1 + central))
        if not exact:
            hessian[:, coordinates.of_clusters] = hessian[coordinates.of_clusters].T
        return (hessian + hessian.T) / 2, scores

    def maximum(self, point: np.ndarray) -> tuple[np.ndarray, Sizing]:
        """Optimise in rounds, each steered by the curvature at its start, sizing the quadrature between.

        It gives up at a runaway, and when the finest quadrature that it can afford has failed twice running.
        """
        tolerance = 2e-3 if self.likelihood.clusters else 1e-5
        point = self.optimise(point, np.diag(self.coordinates.scale), 1.0, steps=5)
        retried, failures = False, 0
        for number in range(_ROUNDS):
            root = inverse_root(self.information(point, exact=False)[0], 1.0)
            start, point = point, self.optimise(point, root, tolerance, _STEPS_PER_ROUND)
            sizing = self.size_quadrature(point)
            if self.runaways(point):
                if retried or not sizing.steps or number == _ROUNDS - 1:
                    break
                point, retried = start, True  # too few nodes may have led it there
                continue
            failures = 0 if sizing.error <= TOLERANCE else failures + 1
            if failures == 2 or np.abs(self(point)[1] @ root).max() < 3 * tolerance:
                break
        return point, sizing

    def size_quadrature(self, point: np.ndarray) -> Sizing:
        """Refine the quadrature, in place, until the log-likelihood at ``point`` is right."""
        likelihood, vector = self.likelihood, self.coordinates.vector(point)
        effects = self.laplace.effects(vector) if likelihood.clusters else likelihood.no_cluster_effects()
        sizing = size_quadrature(
            likelihood.kernel,
            lambda kernel: np.array([likelihood.with_kernel(kernel)(vector, effects).value]),
            QUADRATURE_TOLERANCE,
            lambda errors: float(np.abs(errors).max()),
            most=self._refinements_left,
        )
        if not likelihood.kernel.finer():  # nothing is left to measure the error by
            sizing = replace(sizing, error=self._error)
        self._refinements_left, self._error = self._refinements_left - len(sizing.steps), sizing.error
        self.likelihood = self.laplace.likelihood = likelihood.with_kernel(sizing.kernel)
        return sizing


def rough_fit(likelihood: Likelihood) -> np.ndarray:
    """A parameter vector near the maximum, with the effects' loadings left at their start."""
    coordinates = Coordinates(likelihood.layout)
    direct, effects = coordinates.direct, likelihood.no_cluster_effects()
    root = np.diag(coordinates.scale)[:, :direct]

    def objective(steps: np.ndarray) -> tuple[float, np.ndarray]:
        shift = root @ steps  # a unit-normal penalty on it keeps separated coefficients finite
        point = coordinates.start + shift
        found = likelihood(coordinates.vector(point), effects)
        return found.value - shift @ shift / 2, (coordinates.pull_back(point, found.vector) - shift) @ root

    return coordinates.vector(coordinates.start + root @ optimise(objective, np.zeros(direct), 0.1))


@dataclass(frozen=True)
class Maximum:
    estimate: pd.Series
    standard_error: pd.Series
    draws: pd.DataFrame  # from the estimate's normal approximation
    cluster_effects: np.ndarray  # their modes
    log_likelihood: float
    gain: float  # what one more Newton step promises
    ran_away: list[Key]  # random effects' sds, and `theta`, that have passed their limit
    unbounded: list[Key]  # coefficients and scalars in which the likelihood is flat, away from any bound
    unidentified: list[Key]  # the others in which it is flat
    sizing: Sizing


def _at_a_bound(likelihood: Likelihood, estimate: pd.Series) -> list[Key]:
    """The scalars that are all but 0, such as a frailty's variance, or that are shares of all but 1."""
    scalars = {(s.equation, s.term): s.support for s in likelihood.problem.scalars if s.support != "real"}
    return [
        key
        for key, support in scalars.items()
        if estimate[key] < _NEAR or (support == "unit" and estimate[key] > 1 - _NEAR)
    ]


def _loose(likelihood: Likelihood, estimate: pd.Series, root: pd.DataFrame) -> list[Key]:
    """Coefficients that leave some rows' predictor anywhere. A small group's hardly shows once whitened.

    ``root`` has a row for each parameter, and its product with its transpose is their covariance.
    """
    found = []
    for name, equation in likelihood.problem.equations.items():
        design = equation.design.unpenalised
        keys = [(name, term) for term in design.terms]
        own = root.loc[keys].to_numpy()
        error = np.linalg.norm(own, axis=1)
        wide = (error * np.sqrt(np.diag(design.covariance)) > 1) & (error > estimate[keys].abs().to_numpy())
        if wide.any() and np.max(sum(design.predict(column) ** 2 for column in own.T)) > (2 * LIMIT) ** 2:
            found += [key for key, is_wide in zip(keys, wide & (error > LIMIT), strict=True) if is_wide]
    return found


def maximise(likelihood: Likelihood, draws: int, rng: np.random.Generator) -> Maximum:
    surface = Surface(likelihood)
    coordinates = surface.coordinates
    point = coordinates.start.copy()
    point[: coordinates.direct] = coordinates.direct_point(rough_fit(likelihood))
    point, sizing = surface.maximum(point)
    ran_away = surface.runaways(point)
    information, scores = surface.information(point, exact=not ran_away)
    root = inverse_root(information, FLAT)
    value, gradient = surface(point)
    gain = float(np.sum((gradient @ inverse_root(information, 1.0)) ** 2) / 2)

    steps = _STEP * np.diag(coordinates.scale)
    change = coordinates.reported(point + steps) - coordinates.reported(point - steps)
    jacobian = change.to_numpy().T / (2 * np.diag(steps))
    # Where raising the floor on the information changes an error, the floor set it and not the data.
    floored, raised = (
        np.linalg.norm(jacobian @ r, axis=1) for r in (root, inverse_root(information, 30 * FLAT))
    )
    estimate = coordinates.reported(point[None]).iloc[0]
    loose = _loose(likelihood, estimate, pd.DataFrame(jacobian @ root, index=estimate.index))
    if (likelihood.weighted or likelihood.problem.clustered_errors) and not ran_away:
        bread = root @ root.T
        values, vectors = np.linalg.eigh(bread @ score_variance(likelihood, scores) @ bread)
        root = vectors * np.sqrt(np.maximum(values, 0))
    with np.errstate(all="ignore"):
        sampled = coordinates.reported(point + rng.standard_normal((draws, len(point))) @ root.T)
    vector = coordinates.vector(point)
    is_loading = estimate.index.get_level_values("term").isin(likelihood.layout.effects.loading_terms)
    at_bound = is_loading & (estimate.abs() > 0.9 * MAX_LOADING)
    flat = list(estimate.index[(floored > 1.5 * raised) | at_bound | estimate.index.isin(loose)])
    held = [key for key in _at_a_bound(likelihood, estimate) if key in flat]
    for key in held:  # its log or logit is at infinity, where a normal draw could be anything
        sampled[key] = estimate[key]
    finite = held + stretched_by_loadings(flat)
    # A search that was stopped is at no maximum, so the curvature there can't show separation.
    direct = [] if ran_away else likelihood.layout.direct_keys
    unbounded = [key for key in flat if key in direct and key not in finite]
    return Maximum(
        estimate,
        pd.Series(np.linalg.norm(jacobian @ root, axis=1), index=estimate.index),
        sampled,
        surface.laplace.effects(vector) if likelihood.clusters else likelihood.no_cluster_effects(),
        value,
        gain,
        ran_away,
        unbounded,
        [key for key in flat if key not in ran_away + unbounded],
        sizing,
    )
