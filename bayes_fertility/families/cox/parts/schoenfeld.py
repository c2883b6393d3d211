"""The test of proportional hazards of Grambsch and Therneau (1994)."""

import numpy as np
import pandas as pd
from scipy import stats

from bayes_fertility.families.cox.kernel.risk_sets import RiskSets
from bayes_fertility.spec.design import Design

GLOBAL = "(all terms)"


def schoenfeld_test(
    sets: RiskSets, design: Design, eta: np.ndarray, weight: np.ndarray, efron: bool = True
) -> pd.DataFrame:
    """For each term, and for all together, a test that its coefficient doesn't drift in line with time.

    A birth's Schoenfeld residual is its covariates less their mean over its risk set. With u the sum of
    the residuals times their centred times g, V the inverse information and d the number of births, all
    terms together give d u'Vu / sum g^2, and term j gives d (Vu)_j^2 / (V_jj sum g^2).
    `slope` is the coefficient's change per month.
    """
    time, w = sets.time_of_event, weight[sets.events]
    risk = weight * np.exp(eta - eta.max())
    left = 1 - sets.tie_fraction if efron else np.ones(len(time))

    def over_risk_set(values: np.ndarray) -> np.ndarray:
        return sets.over_survivors(values)[time] + left * sets.over_events(values)[time]

    at_risk = np.maximum(over_risk_set(risk), 1e-300)
    mean_weight = (sets.over_events(weight) / sets.sizes)[time]
    scale = np.sqrt(np.diag(design.covariance))
    x = (design.dense() - design.means) / scale
    means = np.column_stack([over_risk_set(risk * column) / at_risk for column in x.T])

    hazard = np.bincount(time, mean_weight / at_risk)
    faced = np.r_[0.0, np.cumsum(hazard)][sets.survived]
    faced[sets.events] += np.bincount(time, left * mean_weight / at_risk)[time]
    inverse = np.linalg.pinv((x.T * risk * faced) @ x - (means.T * mean_weight) @ means, hermitian=True)

    g = sets.times[time] - np.average(sets.times[time], weights=w)
    u = (w * g) @ x[sets.events] - (mean_weight * g) @ means
    with np.errstate(invalid="ignore", divide="ignore"):
        per_spread = w.sum() / (w @ g**2)
        chi2 = per_spread * np.r_[(inverse @ u) ** 2 / np.diag(inverse), u @ inverse @ u]
        slope = np.r_[per_spread * (inverse @ u) / scale, np.nan]
    df = np.r_[np.ones(len(u), int), len(u)]
    columns = {"slope": slope, "chi2": chi2, "df": df, "p": stats.chi2.sf(chi2, df)}
    return pd.DataFrame({"term": [*design.terms, GLOBAL], **columns})
