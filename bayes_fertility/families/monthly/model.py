"""The likelihood as the paper writes it, given each woman's effects (Pitt and Sigle 1997, equation 4)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_fertility.families.monthly.parts.rows import Outcomes


def log_likelihood(outcomes: Outcomes, eta: Mapping[str, Any], weights: np.ndarray) -> Any:
    """No birth in the months outside a window, a birth somewhere in each window, and each child's fate."""
    lengths = outcomes.window_last - outcomes.window_first + 1
    window = np.repeat(np.arange(len(lengths)), lengths)
    inside = np.arange(len(window)) + (outcomes.window_last + 1 - np.cumsum(lengths))[window]
    outside = np.ones(len(outcomes.month_woman))
    outside[inside] = 0.0
    month_weights = weights[outcomes.month_woman]

    no_birth = -pt.softplus(eta["birth"])
    none_in_window = pt.inc_subtensor(pt.zeros(len(lengths))[window], no_birth[inside])
    births = pt.log1mexp(none_in_window)
    fates = pm.logp(pm.Bernoulli.dist(logit_p=eta["mortality"]), outcomes.died.astype(int))
    return (
        pt.sum(month_weights * outside * no_birth)
        + pt.sum(month_weights[outcomes.window_first] * births)
        + pt.sum(weights[outcomes.child_woman] * fates)
    )


def add_likelihood(outcomes: Outcomes, eta: Mapping[str, Any], weights: np.ndarray) -> None:
    pm.Potential("births_and_deaths", log_likelihood(outcomes, eta, weights))
