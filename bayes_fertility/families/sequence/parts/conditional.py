"""Birth histories given the mother's effects, as Appendix 1 of Bhalotra and van Soest (2006) writes them."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import log_diff_normal_cdf, normal_lcdf

from bayes_fertility.blocks.distribution import Tensors, happened
from bayes_fertility.families.base import Problem


def _log_phi(x: Any) -> Any:
    return normal_lcdf(0.0, 1.0, x)


def _log(months: pd.Series) -> np.ndarray:
    return np.log(months.to_numpy())


def add_observed(name: str, problem: Problem, eta: Tensors, scalars: Tensors) -> dict[str, np.ndarray]:
    """Returns, by observed variable, the mother of each of its entries."""
    rows, mothers = problem.outcomes.rows, {}

    def select(label: str, equation: str, condition: Any) -> tuple[Any, pd.DataFrame]:
        positions = np.flatnonzero(condition)
        if len(positions):
            mothers[f"{name}_{label}"] = rows[equation]["mother"].to_numpy()[positions]
        return eta[equation][positions], rows[equation].iloc[positions]

    # A child dies with probability Phi(eta), or the logistic function of eta.
    for label, equation in {"first_died": "first_mortality", "died": "mortality"}.items():
        index, children = select(label, equation, np.ones(len(rows[equation])))
        log_odds = index if problem.outcomes.logit else _log_phi(index) - _log_phi(-index)
        pm.Bernoulli(f"{name}_{label}", logit_p=log_odds, observed=children["died"].to_numpy(int))

    # A closed log interval is normal: its density if exact, and else the probability of its measurement
    # interval.
    sigma, intervals = scalars["sigma"], rows["interval"]
    uncertain = intervals["longest"] > intervals["shortest"]
    mean, exact = select("log_interval", "interval", intervals["closed"] & ~uncertain)
    if len(exact):
        pm.Normal(f"{name}_log_interval", mean, sigma, observed=_log(exact["longest"]))
    mean, vague = select("in_range", "interval", uncertain)
    if len(vague):
        chance = log_diff_normal_cdf(mean, sigma, _log(vague["longest"]), _log(vague["shortest"]))
        happened(f"{name}_in_range", chance, len(vague))

    # The interval after her last birth outlasts observation with probability S.
    mean, still_open = select("no_further_birth", "interval", ~intervals["closed"])
    no_birth = _log_phi((mean - _log(still_open["longest"])) / sigma)
    if "continuation" in rows:
        # She went on after every birth but the last, each time with probability F = Phi(eta).
        choices, kappa = rows["continuation"], scalars.get("kappa", 0.0)
        go_on, earlier = select("went_on", "continuation", choices["closed"])
        happened(f"{name}_went_on", _log_phi(go_on), len(earlier))

        # After the last, a sterilised mother gives (1 - F) kappa, and any other F S + (1 - F) (1 - kappa).
        go_on, sterilised = select("sterilised", "continuation", choices["sterilised"])
        if len(sterilised):
            happened(f"{name}_sterilised", _log_phi(-go_on) + pt.log(kappa), len(sterilised))
        go_on = eta["continuation"][choices.index.get_indexer(still_open.index)]
        no_birth = pt.logaddexp(_log_phi(go_on) + no_birth, _log_phi(-go_on) + pt.log1p(-kappa))
    happened(f"{name}_no_further_birth", no_birth, len(still_open))
    return mothers
