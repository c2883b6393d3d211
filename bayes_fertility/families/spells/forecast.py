"""From survival curves given the effects to what is predicted of a woman or a group."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

import numpy as np
import pandas as pd
from scipy.integrate import trapezoid
from scipy.interpolate import PchipInterpolator
from scipy.special import softmax

from bayes_fertility.families.added import AddedTerms
from bayes_fertility.families.spells.intervals import bounds
from bayes_fertility.spec.parameters import LEVELS, EffectStructure, lower_factor

_FINE, _COARSE = 801, 41  # points on a curve
_BUDGET = 5e6  # evaluations of the survival function, beyond which a curve is interpolated from fewer points
_BEYOND = np.geomspace(1.05, 100, 8)  # multiples of the horizon at which a late median is looked for


class Curves(Protocol):
    """Survival curves, with the axes (draw, row, time)."""

    @property
    def stopping(self) -> np.ndarray: ...

    def moved(self, interval: np.ndarray | float, stopping: np.ndarray | float = 0.0) -> Self: ...

    def log_survival(self, months: np.ndarray | float) -> np.ndarray: ...


AnyCurves = TypeVar("AnyCurves", bound=Curves)


@dataclass(frozen=True)
class Mixture:
    """The values that a woman's effects may take."""

    effects: np.ndarray  # (node, equation, draw), for `interval` and perhaps `stopping`
    log_weights: np.ndarray  # (node, draw), up to a constant

    @classmethod
    def normal(cls, loadings: np.ndarray, step: float = 0.25) -> "Mixture":
        """An even grid over standard normal factors, times ``loadings`` (draw, equation, factor)."""
        axes = [np.arange(-5, 5.01, step), np.arange(-4.5, 4.6, 1.5)][: loadings.shape[1]]
        grids = np.meshgrid(*(axes if loadings.any() else [np.zeros(1)] * len(axes)))
        factors = np.column_stack([grid.ravel() for grid in grids])
        log_weights = np.repeat(-(factors**2).sum(axis=1, keepdims=True) / 2, len(loadings), axis=1)
        return cls(np.einsum("def,nf->ned", loadings, factors), log_weights)

    def applied(self, curves: Curves) -> Iterator[Curves]:
        return (curves.moved(*effect[..., None]) for effect in self.effects)


def with_added(curves: AnyCurves, added: AddedTerms, frame: pd.DataFrame) -> AnyCurves:
    """The curves of the rows of ``frame``, moved by the terms that a user's model adds."""
    return curves.moved(added.at("interval", frame), added.at("stopping", frame)) if added else curves


def spell_log_chances(curves: Curves, table: pd.DataFrame) -> np.ndarray:
    """By draw and spell, the log chance of what was seen. An exact time counts as a very narrow interval."""
    lower, upper = (bound[:, None] for bound in bounds(table))
    closed = np.isfinite(upper)
    reached = curves.log_survival(np.where(closed, np.minimum(lower, upper * (1 - 1e-6)), lower))
    with np.errstate(divide="ignore", invalid="ignore"):
        passed = curves.log_survival(np.where(closed, upper, lower))
        waiting = np.log1p(-curves.stopping) + reached
        ended = waiting + np.log(np.fmax(-np.expm1(passed - reached), 1e-300))
        return np.where(closed, ended, np.logaddexp(np.log(curves.stopping), waiting))[..., 0]


@dataclass(frozen=True)
class Forecast:
    """By draw, given no birth up to ``months[0]``. Times count from the last birth."""

    months: np.ndarray  # up to the horizon
    survival: np.ndarray  # (draw, month): no birth yet, whether she has stopped or not
    stopping: np.ndarray
    within: np.ndarray  # the chance of a birth within the further months asked for
    median: np.ndarray  # given another birth
    expected: np.ndarray  # given a birth by the horizon: with a frailty the plain mean can be infinite
    late: np.ndarray  # the share of births that come after the horizon


def forecast(
    curves: Curves, mixture: Mixture, shares: np.ndarray, waited: float, within: float, horizon: float
) -> Forecast:
    """Average over the rows, by their ``shares``, and over the effects; then condition on having waited."""
    size = int(np.clip(_BUDGET / (mixture.log_weights.size * len(shares)), _COARSE, _FINE))
    knots, months = (waited + (horizon - waited) * np.linspace(0, 1, n) ** 2 for n in (size, _FINE))
    knots[-1] = months[-1] = horizon
    times = np.concatenate([knots, horizon * _BEYOND, [waited + within]])
    stopped, waiting = np.zeros(1), np.zeros(1)
    for weight, given in zip(softmax(mixture.log_weights, axis=0), mixture.applied(curves), strict=True):
        mass = weight[:, None, None] * shares[:, None]
        stopped = stopped + (mass * given.stopping).sum(axis=1)
        waiting = waiting + (mass * (1 - given.stopping) * np.exp(given.log_survival(times))).sum(axis=1)
    start = np.maximum(waiting[:, :1], 1e-300)
    stopping, left = stopped / (stopped + start), waiting / start
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        curve = PchipInterpolator(knots, left[:, :size], axis=1)(months)
        late = curve[:, -1]
        expected = waited + trapezoid(curve - late[:, None], months) / (1 - late)
    return Forecast(
        months=months,
        survival=stopping + (1 - stopping) * curve,
        stopping=stopping[:, 0],
        within=(1 - stopping[:, 0]) * (1 - left[:, -1]),
        median=_halfway(np.r_[months, horizon * _BEYOND], np.hstack([curve, left[:, size:-1]])),
        expected=expected,
        late=late,
    )


def _halfway(months: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Where each curve falls to a half; NaN if it doesn't."""
    after = np.maximum((curves <= 0.5).argmax(axis=1), 1)
    high, low = (curves[np.arange(len(curves)), at] for at in (after - 1, after))
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = months[after - 1] + (high - 0.5) / (high - low) * (months[after] - months[after - 1])
    return np.where((low <= 0.5) & (high > 0.5), crossing, np.nan)


def band(values: np.ndarray) -> dict[str, np.ndarray]:
    """The central 95% over the draws, which are the first axis."""
    return dict(zip(("lower", "upper"), np.percentile(values, [2.5, 97.5], axis=0), strict=True))


def loadings_of(
    structure: EffectStructure, draws: pd.DataFrame, levels: tuple[str, ...] = LEVELS
) -> np.ndarray:
    """By draw, the loadings of the sum of a woman's effects at these levels."""
    own = draws.loc[:, draws.columns.get_level_values(0).isin(levels)]
    per_level = ([structure.loadings(row, level) for level in levels] for _, row in own.iterrows())
    return np.array([lower_factor(np.sum([part @ part.T for part in parts], axis=0)) for parts in per_level])
