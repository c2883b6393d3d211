"""The partial likelihood in plain PyTensor, written apart from the kernel."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_fertility.families.cox.kernel.risk_sets import RiskSets

_NODES = np.arange(-24.0, 24.1, 0.25)


def _sums(index: np.ndarray, values: Any, size: int) -> Any:
    return pt.inc_subtensor(pt.zeros(size)[index], values)


def log_partial_likelihood(sets: RiskSets, eta: Any, weight: np.ndarray, ties: str) -> Any:
    """Each birth's relative risk over that of its risk set. `ties.py` has the three formulas."""
    times, time, events = len(sets.times), sets.time_of_event, sets.events
    eta = eta - pt.max(eta)
    risk = weight * pt.exp(eta)
    surviving = pt.cumsum(_sums(sets.survived, risk, times + 1)[:0:-1])[::-1]
    if ties == "exact-marginal":
        return _exact_marginal(sets, eta, weight, surviving)
    left = 1 - sets.tie_fraction if ties == "efron" else 1.0
    at_risk = surviving[time] + left * _sums(time, risk[events], times)[time]
    mean_weight = (sets.over_events(weight) / sets.sizes)[time]
    log_at_risk = pt.log(at_risk + (mean_weight == 0))
    return pt.sum(weight[events] * eta[events] - mean_weight * log_at_risk)


def _exact_marginal(sets: RiskSets, eta: Any, weight: np.ndarray, surviving: Any) -> Any:
    """The integral over s = log(S u) on a fixed grid about the place where equal risks would peak."""
    survivors, tied = sets.over_survivors(weight), sets.over_events(weight)
    counts = survivors > 0  # a tie that nobody survives has probability 1
    survivors = np.where(counts, survivors, 1.0)
    peak = np.log(survivors * np.log1p((tied + 1) / survivors))
    width = 1 / np.sqrt(tied + 1)
    s = peak[:, None] + width[:, None] * _NODES
    time, events = sets.time_of_event, sets.events
    ratio = pt.exp(eta[events]) / (surviving + ~counts)[time]
    ended = weight[events, None] * pt.log(-pt.expm1(-ratio[:, None] * np.exp(s[time])))
    heights = pt.inc_subtensor(pt.as_tensor(s - np.exp(s))[time], ended)
    return pt.sum(counts * (pt.logsumexp(heights, axis=1) + np.log(width * (_NODES[1] - _NODES[0]))))
