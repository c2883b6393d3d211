"""The likelihood given each mother's random effects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_fertility.families.hazards.parts.outcomes import Outcomes


def log_likelihood(outcomes: Outcomes, eta: Any, exact_times: bool, weights: np.ndarray) -> Any:
    """No event in the time survived, and one somewhere in each window or at its exact time."""
    hazard, inside = pt.exp(eta), np.flatnonzero(outcomes.window)
    event = (np.cumsum(outcomes.event) - outcomes.event)[inside]
    within = pt.inc_subtensor(pt.zeros(outcomes.event.sum())[event], hazard[inside] * outcomes.window[inside])
    events = pt.log(within) if exact_times else pt.log1mexp(-within)
    own = weights[outcomes.mother]
    return pt.sum(own[outcomes.event] * events) - pt.sum(own * outcomes.survived * hazard)


def add_likelihood(
    outcomes: Mapping[str, Outcomes], exact_times: bool, eta: Mapping[str, Any], weights: np.ndarray
) -> None:
    terms = [log_likelihood(table, eta[name], exact_times, weights) for name, table in outcomes.items()]
    pm.Potential("events", sum(terms))
