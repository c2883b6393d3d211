"""The likelihood given the effects, as Appendix 1 of Bhalotra and van Soest (2006) writes it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import log_diff_normal_cdf, normal_lcdf


def log_phi(x: Any) -> Any:
    return normal_lcdf(0.0, 1.0, x)


def log_logistic(x: Any) -> Any:
    return -pt.softplus(-x)


def log_likelihood(
    rows: Mapping[str, pd.DataFrame],
    logit: bool,
    eta: Mapping[str, Any],
    scalars: Mapping[str, Any],
    mothers: Any,
) -> Any:
    """Each mother's log-likelihood. ``rows`` has the outcomes of each equation, in the order of ``eta``."""
    total = pt.zeros(mothers)

    def add(terms: Any, outcomes: pd.DataFrame) -> None:
        nonlocal total
        if len(outcomes):
            total = pt.inc_subtensor(total[outcomes["mother"].to_numpy()], terms)

    def select(equation: str, condition: Any) -> tuple[Any, pd.DataFrame]:
        positions = np.flatnonzero(condition)
        return eta[equation][positions], rows[equation].iloc[positions]

    # A child dies with probability Phi(eta), or the logistic function of eta.
    for equation in ("first_mortality", "mortality"):
        sign = np.where(rows[equation]["died"], 1.0, -1.0)
        add((log_logistic if logit else log_phi)(sign * eta[equation]), rows[equation])

    # A closed log interval is normal: its density if exact, and else the probability of its window.
    sigma, intervals = scalars["sigma"], rows["interval"]
    window = intervals["longest"] > intervals["shortest"]
    mean, exact = select("interval", intervals["closed"] & ~window)
    add(pm.logp(pm.Normal.dist(mean, sigma), _log(exact["longest"])), exact)
    mean, vague = select("interval", window)
    add(log_diff_normal_cdf(mean, sigma, _log(vague["longest"]), _log(vague["shortest"])), vague)

    # The interval after her last birth outlasts observation with probability S.
    mean, still_open = select("interval", ~intervals["closed"])
    log_s = log_phi((mean - _log(still_open["longest"])) / sigma)
    if "continuation" not in rows:
        add(log_s, still_open)
        return total

    # She went on after every birth but the last, each time with probability F = Phi(eta).
    choices, kappa = rows["continuation"], scalars.get("kappa", 0.0)
    go_on, earlier = select("continuation", choices["closed"])
    add(log_phi(go_on), earlier)
    # After the last, a sterilised mother gives (1 - F) kappa, and any other F S + (1 - F) (1 - kappa).
    if "kappa" in scalars:
        go_on, sterilised = select("continuation", choices["sterilised"])
        add(log_phi(-go_on) + pt.log(kappa), sterilised)
    go_on = eta["continuation"][choices.index.get_indexer(still_open.index)]
    add(pt.logaddexp(log_phi(go_on) + log_s, log_phi(-go_on) + pt.log1p(-kappa)), still_open)
    return total


def _log(months: pd.Series) -> np.ndarray:
    return np.log(months.to_numpy())


def add_likelihood(
    rows: Mapping[str, pd.DataFrame],
    logit: bool,
    eta: Mapping[str, Any],
    scalars: Mapping[str, Any],
    weights: Any,
) -> None:
    """Add the weighted likelihood to the model in context."""
    pm.Potential("likelihood", (weights * log_likelihood(rows, logit, eta, scalars, weights.shape[0])).sum())
