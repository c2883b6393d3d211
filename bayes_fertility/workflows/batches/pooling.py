"""Pooling each term across surveys, by the normal-normal model.

Survey i's estimate is y_i ~ N(theta_i, s_i^2), with theta_i ~ N(mu, tau^2). The prior on mu is flat. That
on tau is DuMouchel's, with density s / (s + tau)^2, where s^2 is the harmonic mean of the s_i^2: it is
proper, and doesn't depend on the term's unit. Given tau all is normal, so a grid over log tau is enough.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, softmax

from bayes_fertility.spec.parameters import support

_KEY = ["equation", "term"]
_GRID, _REACH = 1500, 14.0  # points, and their span in log tau beyond the scales of the data
_LEVELS = (0.5, 0.025, 0.975)
_COLUMNS = [name + end for name in ("pooled", "between_sd", "new_survey") for end in ("", "_lower", "_upper")]
OTHER_CATEGORIES = "its categories differ between surveys, so the reference may too"
BOUNDED = "bounded, so the normal model is rough near the bound"


@dataclass(frozen=True)
class Pooled:
    """Each is a posterior median and a 95% interval."""

    mean: np.ndarray  # mu
    between_sd: np.ndarray  # tau
    new_survey: np.ndarray  # theta of a survey yet to come


def pool_term(estimates: np.ndarray, errors: np.ndarray) -> Pooled:
    unit, origin = np.mean(errors**-2.0) ** -0.5, np.median(estimates)
    y, s = (estimates - origin) / unit, errors / unit
    log_tau = np.linspace(-_REACH, _REACH + np.log1p(np.ptp(y)), _GRID)
    tau = np.exp(log_tau)
    precision = 1 / (s**2 + tau[:, None] ** 2)
    variance = 1 / precision.sum(axis=1)
    centre = variance * (precision @ y)
    misfit = (precision * (y - centre[:, None]) ** 2).sum(axis=1)
    log_likelihood = (np.log(variance) + np.log(precision).sum(axis=1) - misfit) / 2
    weights = softmax(log_likelihood + log_tau - 2 * np.log1p(tau))
    return Pooled(
        origin + unit * _mixture_quantiles(weights, centre, np.sqrt(variance)),
        unit * np.exp(np.interp(_LEVELS, np.cumsum(weights) - weights / 2, log_tau)),
        origin + unit * _mixture_quantiles(weights, centre, np.sqrt(variance + tau**2)),
    )


def _mixture_quantiles(weights: np.ndarray, centre: np.ndarray, sd: np.ndarray) -> np.ndarray:
    def excess(x: float, level: float) -> float:
        return weights @ ndtr((x - centre) / sd) - level

    kept = weights > 1e-9
    weights, centre, sd = weights[kept], centre[kept], sd[kept]
    span = (centre - 3 * sd).min(), (centre + 3 * sd).max()
    return np.array([brentq(excess, *span, args=(level,), xtol=1e-8) for level in _LEVELS])


def pool(estimates: pd.DataFrame) -> pd.DataFrame:
    """A row for each term that two or more surveys estimate. It takes survey, equation, term, mean and sd."""
    mixed = _with_other_categories(estimates)
    usable = estimates[np.isfinite(estimates["mean"]) & np.isfinite(estimates["sd"]) & (estimates["sd"] > 0)]
    rows = []
    for (equation, term), part in usable.groupby(_KEY, sort=False):
        if len(part) > 1:
            found = pool_term(part["mean"].to_numpy(float), part["sd"].to_numpy(float))
            mean, new = (np.clip(values, *support(term)) for values in (found.mean, found.new_survey))
            near_bound = (new != found.new_survey).any()
            note = OTHER_CATEGORIES if (equation, term) in mixed else BOUNDED if near_bound else ""
            rows.append((equation, term, len(part), *mean, *found.between_sd, *new, note))
    return pd.DataFrame(rows, columns=[*_KEY, "surveys", *_COLUMNS, "note"])


def _with_other_categories(estimates: pd.DataFrame) -> set[tuple[str, str]]:
    """The terms of a categorical factor whose levels are not the same in every survey that has it."""
    stems = estimates["term"].str.replace(r"\[T\..*?\](?=:|$)", "[]", regex=True)
    mixed = set()
    for (equation, _), part in estimates.groupby([estimates["equation"], stems]):
        if part.groupby("survey")["term"].agg(frozenset).nunique() > 1:
            mixed |= {(equation, term) for term in part["term"]}
    return mixed
