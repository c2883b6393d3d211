"""The baseline hazard that goes with given coefficients."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_fertility.families.cox.kernel.risk_sets import RiskSets
from bayes_fertility.families.spells.simulate import node_at
from bayes_fertility.numerics import gauss_hermite
from bayes_fertility.spec.parameters import LEVELS

_NODES, _NODE_WEIGHTS = gauss_hermite(9)


def hazard_steps(sets: RiskSets, risk: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The jump of the cumulative hazard at each time, for a relative risk of 1.

    It is Breslow's estimator, events over the risk set, with tied events leaving the set in equal parts
    as in Efron's method. Without that, heavy ties would understate the hazard.
    """
    at_risk = sets.efron_sums(weight * risk)
    inverse = np.divide(1.0, at_risk, out=np.zeros_like(at_risk), where=at_risk > 0)
    return sets.over_events(weight) / sets.sizes * np.add.reduceat(inverse, sets.starts[:-1])


def exposure(sets: RiskSets, steps: np.ndarray) -> np.ndarray:
    """Each spell's cumulative baseline hazard. An event has on average faced half of its own tie."""
    faced = np.r_[0.0, np.cumsum(steps)][sets.survived]
    faced[sets.events] += (steps * (sets.sizes + 1) / (2 * sets.sizes))[sets.time_of_event]
    return faced


def effect_sd(parameters: pd.Series) -> float:
    """The sd of a mother's own effect plus her cluster's."""
    return float(np.hypot(*(parameters.get((level, "sd(interval)"), 0.0) for level in LEVELS)))


def _given_spells(
    events: np.ndarray, expected: np.ndarray, sd: float, nodes: np.ndarray, log_weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each mother's effect b at these standard nodes, and their probabilities given her spells.

    Its prior is normal and her likelihood is exp(events b - expected exp b).
    """
    mode = np.zeros(len(events))
    for _ in range(8):
        fitted = expected * np.exp(mode)
        precision = fitted + sd**-2
        mode += np.clip((events - fitted - mode / sd**2) / precision, -1, 1)
    b = mode + nodes[:, None] / np.sqrt(precision)
    return b, softmax(log_weights[:, None] + events * b - expected * np.exp(b) - b**2 / (2 * sd**2), axis=0)


def mean_frailty(events: np.ndarray, expected: np.ndarray, sd: float) -> np.ndarray:
    """E[exp b] for each mother, given her numbers of births and of births expected at b = 0."""
    b, chances = _given_spells(events, expected, sd, _NODES, np.log(_NODE_WEIGHTS) + _NODES**2 / 2)
    return (chances * np.exp(b)).sum(axis=0)


def draw_given_spells(
    events: np.ndarray, expected: np.ndarray, sd: float, quantile: np.ndarray
) -> np.ndarray:
    """That ``quantile`` of each effect given the same, from a fine grid."""
    grid = np.linspace(-6, 5, 56)
    b, chances = _given_spells(events, expected, sd, grid, 0 * grid)
    return b[node_at(chances, quantile), np.arange(len(events))]


@dataclass(frozen=True)
class Baseline:
    """The hazard of a woman whose effects are zero."""

    steps: np.ndarray  # of the cumulative hazard, at each time of the risk sets
    frailty: np.ndarray  # each mother's expected exp(effect), given her spells


def estimate_baseline(
    sets: RiskSets, eta: np.ndarray, mother: np.ndarray, weight: np.ndarray, sd: float = 0.0
) -> Baseline:
    """The baseline at these predictors, when each mother has a normal effect of this sd on top.

    The effects are averaged out by expectation-maximisation. Each round rescales the frailties to their
    prior mean, as they are on average, which spares the slow drift of the level of the hazard.
    """
    risk = np.exp(eta)
    frailty = np.ones(mother.max() + 1)
    steps = hazard_steps(sets, risk, weight)
    if sd < 1e-3:
        return Baseline(steps, frailty)
    events = np.bincount(mother[sets.events], minlength=len(frailty))
    mother_weight = np.bincount(mother, weight) / np.bincount(mother)
    for _ in range(200):
        frailty = mean_frailty(events, np.bincount(mother, risk * exposure(sets, steps)), sd)
        frailty *= np.exp(sd**2 / 2) / np.average(frailty, weights=mother_weight)
        before, steps = steps, hazard_steps(sets, risk * frailty[mother], weight)
        if np.allclose(steps, before, rtol=1e-5, atol=0):
            break
    return Baseline(steps, frailty)
