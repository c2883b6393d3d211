"""What follows from a duration fit: ratios, descriptives, curves and the predictions that a spec names."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

from bayes_fertility.families.added import NOTHING_ADDED, AddedTerms
from bayes_fertility.families.base import Derived, Inputs, Problem
from bayes_fertility.families.duration.parts.survival import IntervalDistribution
from bayes_fertility.families.duration.parts.timeline import switch_dates
from bayes_fertility.families.duration.prepare import LATER_BIRTHS, extra_variables
from bayes_fertility.families.duration.spec import DurationSpec
from bayes_fertility.families.spells.effects import (
    SHORT,
    profile_frame,
    shared_tables,
)
from bayes_fertility.families.spells.forecast import Mixture, band, forecast, loadings_of, with_added
from bayes_fertility.families.spells.intervals import bounds
from bayes_fertility.families.spells.statistics import POOLED, as_quantities, descriptives
from bayes_fertility.histories import Spells
from bayes_fertility.numerics import gauss_hermite
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.formula import level_name
from bayes_fertility.spec.parameters import Key

# Stopping is an extrapolation if, at this quantile of the open spells, such a share of births is yet to come.
_LONG_WAIT, _STILL_WAITING = 0.95, 0.02
_ROWS_AT_ONCE = 2000


def derive(
    problem: Problem, point: pd.Series, draws: pd.DataFrame, added: AddedTerms = NOTHING_ADDED
) -> Derived:
    spec, spells = problem.spec, problem.data
    assert isinstance(spec, DurationSpec) and isinstance(spells, Spells)
    table, kind = spells.table, "hazard ratio" if spec.distribution == "weibull" else "time ratio"
    tables = shared_tables(spec, spells, point, draws, kind, added, extra_variables(spec))
    median = tables["typical"] = _typical(spec, table, tables["typical"])
    tables |= {"spells": descriptives(table), "baseline": _baseline(spec, table, median, point, draws, added)}
    quantities = as_quantities(tables["spells"])
    if len(groups := _groups(spec, table)):
        tables["groups"] = groups
        quantities |= _group_quantities(groups)
    predicted: dict[Key, np.ndarray] = {}
    notices: tuple[str, ...] = ()
    if not (spec.effects.mother or spec.effects.cluster):
        predicted["fit", "log_likelihood_of_log_time"] = np.array([_of_log_time(problem, point, added)])
    profiles = profile_frame(spec, spells, added)
    if len(profiles):
        profiles = profiles.assign(**{name: median[name][0] for name in median if name not in profiles})
        predicted |= _predictions(spec, draws, profiles, table["months"].max(), added)
    if "stopping" in spec.equations:
        predicted["sample_mean", "stopping_share"] = _stopping_share(spec, table, draws, added)
        notices = _extrapolation(spec, table, point, added)
    return Derived(quantities | predicted, tables, notices, [*predicted, "baseline", *notices])


def _of_log_time(problem: Problem, point: pd.Series, added: AddedTerms) -> float:
    """The unweighted log-likelihood with densities taken of log time, as Stata reports it."""
    offsets = next(problem.offsets(added.at_mean()))
    eta = {
        name: equation.design.predict(point[name][list(equation.design.terms)].to_numpy())
        + offsets.get(name, 0.0)
        for name, equation in problem.equations.items()
    }
    scalars = np.array([point[scalar.equation, scalar.term] for scalar in problem.scalars])
    inputs = Inputs(eta, scalars, np.zeros((1, 1)), np.ones(len(problem.mothers)))
    lower, upper = bounds(problem.data.table)
    return problem.kernel(inputs).value + np.log(lower[lower == upper]).sum()


def _typical(spec: DurationSpec, table: pd.DataFrame, median: pd.DataFrame) -> pd.DataFrame:
    """The median woman, with her group and, should a covariate be switched on, its usual date."""
    if spec.shape_by and spec.shape_by not in median:
        median[spec.shape_by] = table[spec.shape_by].mode()[0]
    for name, dates in switch_dates(spec, table).items():
        for variable in spec.switches[name].variables.difference(median.columns):
            median[variable] = table[variable][np.isfinite(dates)].quantile(0.5, interpolation="lower")
    return median


def _baseline(
    spec: DurationSpec,
    table: pd.DataFrame,
    median: pd.DataFrame,
    point: pd.Series,
    draws: pd.DataFrame,
    added: AddedTerms,
) -> pd.DataFrame:
    """The median woman's survival curve at zero effects, given another birth; one per group of `shape_by`."""
    months = np.linspace(0, table["months"][table["closed"] == 1].quantile(0.995), 121)
    women = {POOLED: median}
    if spec.shape_by:
        levels = sorted(table[spec.shape_by].unique())
        women = {f"{spec.shape_by} {level_name(x)}": median.assign(**{spec.shape_by: x}) for x in levels}
    parts = []
    for name, woman in women.items():
        centre, drawn = (
            np.exp(
                with_added(IntervalDistribution.of(spec, values, woman), own, woman).log_survival(months)[
                    :, 0
                ]
            )
            for values, own in ((point.to_frame().T, added.at_mean()), (draws, added))
        )
        parts.append(pd.DataFrame({"curve": name, "months": months, "survival": centre[0], **band(drawn)}))
    return pd.concat(parts, ignore_index=True)


def _groups(spec: DurationSpec, table: pd.DataFrame) -> pd.DataFrame:
    """The spec's groups, by parity, unweighted. Those whose variables the data lacks are left out."""
    numbers = table.reindex(columns=["order", "months", "closed", LATER_BIRTHS]).to_numpy(float)
    order, months, closed, later = numbers.T
    parities = {parity: np.isclose(order, parity, equal_nan=True) for parity in np.unique(order)}
    rows = []
    for name, text in spec.groups.items():
        condition = Expression(text)
        if not condition.variables <= set(table.columns):
            continue
        inside = condition.evaluate(table) == 1
        for parity, spells in parities.items():
            own = spells & inside
            births = months[own & (closed == 1)]
            share = len(births) / max(closed[spells].sum(), 1)
            figures = np.median(births) if len(births) else np.nan, later[own].mean() if own.any() else np.nan
            rows.append((name, parity, own.sum(), len(births), share, *figures))
    columns = ["group", "order", "spells", "closed", "share_of_closed", "median_closed", LATER_BIRTHS]
    return pd.DataFrame(rows, columns=columns)


def _group_quantities(groups: pd.DataFrame) -> dict[Key, np.ndarray]:
    """Under keys such as ("median_closed", "died[2]"), for the spells that start at a second birth."""
    return {
        (figure, row["group"] + f"[{row['order']:g}]" * bool(np.isfinite(row["order"]))): np.array([value])
        for row in groups.to_dict("records")
        for figure in groups.columns[2:]
        if np.isfinite(value := float(row[figure]))
    }


def _predictions(
    spec: DurationSpec, draws: pd.DataFrame, profiles: pd.DataFrame, horizon: float, added: AddedTerms
) -> dict[Key, np.ndarray]:
    """For each profile, at zero effects and, but for the chance of stopping, given another birth."""
    quantities, zero = {}, Mixture.normal(np.zeros((len(draws), 1, 1)))
    for name in profiles.index:
        woman = profiles.loc[[name]]
        curves = with_added(IntervalDistribution.of(spec, draws, woman), added, woman)
        found = forecast(curves.moved(0.0, -np.inf), zero, np.ones(1), 0.0, SHORT, horizon)  # she goes on
        quantities["expected_spacing", name] = found.expected
        quantities["median_spacing", name] = found.median
        quantities[f"within_{SHORT}", name] = found.within
        if "stopping" in spec.equations:
            quantities["stopping_share", name] = curves.stopping[:, 0, 0]
    return quantities


def _stopping_share(
    spec: DurationSpec, table: pd.DataFrame, draws: pd.DataFrame, added: AddedTerms
) -> np.ndarray:
    """By draw, the mean over spells of the chance of stopping, averaged over the effects."""
    sd = np.linalg.norm(loadings_of(spec.effect_structure, draws)[:, 1:], axis=(1, 2))[:, None]
    nodes, weights = gauss_hermite(9 if sd.any() else 1)
    total = np.zeros(len(draws))
    for start in range(0, len(table), _ROWS_AT_ONCE):
        rows = table[start : start + _ROWS_AT_ONCE]
        logit = spec.formulas["stopping"].predict_draws(draws["stopping"], rows) + added.at("stopping", rows)
        total += weights @ [expit(logit + node * sd).sum(axis=1) for node in nodes]
    return total / len(table)


def _extrapolation(
    spec: DurationSpec, table: pd.DataFrame, point: pd.Series, added: AddedTerms
) -> tuple[str, ...]:
    """Stopping shows in the data only if open spells go on after nearly all births have come."""
    long = table["months"][table["closed"] == 0].quantile(_LONG_WAIT)
    parameters = point.to_frame().T
    mixture = Mixture.normal(loadings_of(spec.effect_structure, parameters)[:, :1, :1], step=1.0)
    curves = with_added(IntervalDistribution.of(spec, parameters, table), added.at_mean(), table)
    waiting = [np.exp(intervals.log_survival(long)).mean() for intervals in mixture.applied(curves)]
    late = softmax(mixture.log_weights[:, 0]) @ waiting
    if late <= _STILL_WAITING:
        return ()
    return (
        f"The stopping share is an extrapolation: follow-up is too short to tell stopping from waiting. Only "
        f"{1 - _LONG_WAIT:.0%} of the open spells last beyond {long:.4g}, and by the model {late:.0%} of the "
        f"births come later still. The share rests on the tail of the {spec.distribution}; try another "
        "`distribution` to see how far it moves.",
    )
