"""What follows from a Cox fit: ratios, the baseline, predictions and the test of proportional hazards."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from bayes_fertility.families.added import NOTHING_ADDED, AddedTerms
from bayes_fertility.families.base import Derived, Problem
from bayes_fertility.families.cox.kernel.likelihood import CoxKernel
from bayes_fertility.families.cox.kernel.risk_sets import RiskSets
from bayes_fertility.families.cox.parts.baseline import Baseline, effect_sd, estimate_baseline
from bayes_fertility.families.cox.spec import CoxSpec
from bayes_fertility.families.spells.effects import (
    SHORT,
    profile_frame,
    shared_tables,
)
from bayes_fertility.families.spells.forecast import band
from bayes_fertility.families.spells.statistics import as_quantities, descriptives, kaplan_meier, log_rank
from bayes_fertility.histories import Spells
from bayes_fertility.spec import Spec
from bayes_fertility.spec.design import Design
from bayes_fertility.spec.parameters import LEVELS, Key

_LEVEL = "(level sd)"
_STEP = 0.02  # of a coefficient, in sds of its column; and of an effect's sd
GLOBAL = "(all terms)"


def derive(
    problem: Problem, point: pd.Series, draws: pd.DataFrame, added: AddedTerms = NOTHING_ADDED
) -> Derived:
    spec, spells, kernel = problem.spec, problem.data, problem.kernel
    assert isinstance(spec, CoxSpec) and isinstance(spells, Spells) and isinstance(kernel, CoxKernel)
    tables = shared_tables(spec, spells, point, draws, "hazard ratio", added)
    design, median = problem.equations["interval"].design, tables["typical"]
    weight = np.asarray(problem.mothers.get("weight", np.ones(len(problem.mothers))), float)
    weight = (weight / weight.mean())[kernel.mother]
    # An added term is centred, so `baseline_steps` are those of a woman who has its mean.
    offset = next(problem.offsets(added.at_mean())).get("interval", 0.0)

    def fitted(parameters: pd.Series) -> tuple[np.ndarray, Baseline]:
        beta = parameters["interval"][list(design.terms)]
        eta = design.predict(beta.to_numpy()) + offset - spec.formulas["interval"].predict(beta, median)[0]
        return eta, estimate_baseline(kernel.sets, eta, kernel.mother, weight, effect_sd(parameters))

    eta, baseline = fitted(point)
    log_steps = np.log(np.maximum(baseline.steps, 1e-300))
    steps = pd.DataFrame({"months": kernel.sets.times, "events": kernel.sets.sizes, "log_step": log_steps})
    spread = dict(zip(design.terms, np.sqrt(np.diag(design.covariance)), strict=True))
    for key, value in point.items():
        moved, step = point.copy(), _STEP / (spread.get(key[1]) or 1.0)
        moved[key] = value + step
        steps[_slope(key)] = (np.log(np.maximum(fitted(moved)[1].steps, 1e-300)) - log_steps) / step
        steps["log_step"] -= steps[_slope(key)] * value
    steps[_LEVEL] = _level_sd(problem, point)

    eta = eta + np.log(baseline.frailty)[kernel.mother]
    tables |= {
        "baseline_steps": steps,
        "schoenfeld": schoenfeld_test(
            kernel.sets, design.unpenalised, eta, weight, efron=spec.ties != "breslow"
        ),
        "spells": descriptives(spells.table),
        "kaplan_meier": kaplan_meier(spells.table, spec.groups),
    }
    if len(tests := log_rank(spells.table, spec.groups)):
        tables["log_rank"] = tests
    tables["baseline"] = _baseline_table(steps, point, draws, added.at("interval", median))
    quantities = _predictions(spec, tables, draws, profile_frame(spec, spells, added), added)
    notices = _drift_notices(tables["schoenfeld"])
    predicted: list[Key | str] = [*quantities, "baseline", "baseline_steps", "schoenfeld", *notices]
    quantities |= as_quantities(tables["spells"])
    for row in tests.itertuples():
        quantities[row.group, "spells"] = np.array([row.spells])
        quantities[row.group, "log_rank_p"] = np.array([row.p])
    return Derived(quantities, tables, notices, predicted)


def _slope(key: Key) -> str:
    return f"{key[0]}: {key[1]}"


def _level_sd(problem: Problem, point: pd.Series) -> float:
    """The baseline's level is uncertain by the mean of the sample's effects."""
    sizes = {"mother": len(problem.mothers), "cluster": problem.counts.get("clusters", 1)}
    return float(
        np.hypot(*(point.get((level, "sd(interval)"), 0.0) / sizes[level] ** 0.5 for level in LEVELS))
    )


def _baseline_hazard(steps: pd.DataFrame, draws: pd.DataFrame, noisy: bool = True) -> np.ndarray:
    """The median woman's cumulative hazard at each time of a birth, by draw.

    The log of each jump is taken as linear in the parameters. Given them, a jump that rests on d births
    is uncertain by a gamma factor of shape d and mean 1.
    """
    slopes = steps[[_slope(key) for key in draws.columns]].to_numpy()
    jumps = np.exp(steps["log_step"].to_numpy() + draws.to_numpy() @ slopes.T)
    if noisy:
        rng, events = np.random.default_rng(0), steps["events"].to_numpy()
        jumps *= rng.gamma(events, 1 / events, jumps.shape)
        jumps *= np.exp(steps[_LEVEL].iloc[0] * rng.standard_normal((len(draws), 1)))
    return np.cumsum(jumps, axis=1)


def cumulative_hazard(
    spec: Spec,
    tables: Mapping[str, pd.DataFrame],
    draws: pd.DataFrame,
    frame: pd.DataFrame,
    months: np.ndarray,
) -> np.ndarray:
    """By draw, row of ``frame`` and month, with effects of zero. NaN after the last birth in the data."""
    steps, formula, beta = tables["baseline_steps"], spec.formulas["interval"], draws["interval"]
    eta = formula.predict_draws(beta, frame) - formula.predict_draws(beta, tables["typical"])
    times = steps["months"].to_numpy()
    hazard = np.pad(_baseline_hazard(steps, draws), ((0, 0), (1, 0)))
    hazard = np.where(months > times[-1], np.nan, hazard[:, np.searchsorted(times, months, side="right")])
    return np.exp(eta)[:, :, None] * hazard[:, None, :]


def _baseline_table(
    steps: pd.DataFrame, point: pd.Series, draws: pd.DataFrame, added: np.ndarray
) -> pd.DataFrame:
    """The survival curve of the median woman, with effects of zero, and its 95% interval."""
    hazard = _baseline_hazard(steps, point.to_frame().T, noisy=False)[0] * np.exp(added.mean())
    interval = band(np.exp(-_baseline_hazard(steps, draws) * np.exp(added)))
    return steps[["months", "events"]].assign(cumulative_hazard=hazard, survival=np.exp(-hazard), **interval)


def _predictions(
    spec: Spec,
    tables: Mapping[str, pd.DataFrame],
    draws: pd.DataFrame,
    profiles: pd.DataFrame,
    added: AddedTerms,
) -> dict[Key, np.ndarray]:
    """For each profile, the mean interval given a birth by the longest one seen, and P(interval <= 24)."""
    times, quantities = tables["baseline_steps"]["months"].to_numpy(), {}
    for name in profiles.index:
        hazard = cumulative_hazard(spec, tables, draws, profiles.loc[[name]], np.r_[times, SHORT])[:, 0]
        ended = -np.expm1(-hazard * np.exp(added.at("interval", profiles.loc[[name]])))
        chances = np.diff(ended[:, :-1], prepend=0.0)
        quantities["expected_spacing", name] = chances @ times / chances.sum(axis=1)
        if times[-1] >= SHORT:
            quantities[f"within_{SHORT}", name] = ended[:, -1]
    return quantities


def _drift_notices(tests: pd.DataFrame) -> tuple[str, ...]:
    overall, terms = tests[tests["term"] == GLOBAL].iloc[0], tests[tests["term"] != GLOBAL]
    if not overall["p"] < 0.05:
        return ()
    worst = ", ".join(f'"{term}"' for term in terms.nlargest(3, "chi2").query("p < 0.05")["term"])
    return (
        f"The Schoenfeld test rejects proportional hazards (p = {overall['p']:.2g})"
        f"{', most of all for ' + worst if worst else ''}. Read those hazard ratios as averages over the "
        "interval; schoenfeld.csv has each term.",
    )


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
