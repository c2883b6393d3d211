"""What spells show without a model: descriptives, Kaplan-Meier curves and log-rank tests. All unweighted."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import stats

from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.parameters import Key

POOLED = "pooled"
LONG = 96  # months
_PARITIES_SHOWN = 6
_QUANTILES = {"min": 0.0, "q1": 0.25, "median": 0.5, "q3": 0.75, "max": 1.0}


def _by_parity(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    if "order" not in table:
        return {}
    parts = list(table.groupby("order"))[:_PARITIES_SHOWN]
    return {f"parity {order:g}": part for order, part in parts}


def descriptives(table: pd.DataFrame) -> pd.DataFrame:
    """One row for all spells and one per parity: the closed spells' months, and the shares of four kinds.

    A spell is imprecise if its `window` is over a month. If none is, the four shares are left out.
    """
    rows = []
    for name, part in {POOLED: table, **_by_parity(table)}.items():
        closed, precise = part["closed"] == 1, part["window"] <= 1
        months = part["months"][closed]
        rows.append(
            {"spells_of": name, "spells": len(part), "closed": len(months)}
            | {"mean": months.mean(), "sd": months.std()}
            | {label: months.quantile(share) for label, share in _QUANTILES.items()}
            | {f"closed_from_{LONG}": (months >= LONG).sum()}
            | {"closed_precise": (closed & precise).mean(), "closed_imprecise": (closed & ~precise).mean()}
            | {"open_precise": (~closed & precise).mean(), "open_imprecise": (~closed & ~precise).mean()}
        )
    described = pd.DataFrame(rows)
    imprecise = (table["window"] > 1).any()
    return described if imprecise else described.loc[:, ~described.columns.str.endswith("precise")]


def as_quantities(described: pd.DataFrame) -> dict[Key, np.ndarray]:
    """The cells of `descriptives`, under keys such as ("parity 2", "median")."""
    cells = described.set_index("spells_of").to_dict("index")
    return {
        (row, name): np.array([value], float)
        for row, values in cells.items()
        for name, value in values.items()
        if np.isfinite(value)
    }


def censored(table: pd.DataFrame) -> stats.CensoredData:
    return stats.CensoredData.right_censored(table["months"].to_numpy(float), table["closed"].to_numpy() == 0)


def _curve(table: pd.DataFrame) -> pd.DataFrame:
    """The Kaplan-Meier estimate at 0, at each birth and at the end, with Greenwood's 95% log-log interval."""
    curve = stats.ecdf(censored(table)).sf
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # the interval is undefined where the curve is 0 or 1
        interval = curve.confidence_interval(method="log-log")
    months = np.unique(np.r_[0.0, table["months"][table["closed"] == 1], table["months"].max()])
    survival = curve.evaluate(months)
    inside = (survival > 0) & (survival < 1)
    return pd.DataFrame(
        {
            "months": months,
            "at_risk": len(table) - np.searchsorted(np.sort(table["months"]), months),
            "survival": survival,
            "lower": np.where(inside, interval.low.evaluate(months), survival),
            "upper": np.where(inside, interval.high.evaluate(months), survival),
        }
    )


def _splits(table: pd.DataFrame, groups: Mapping[str, str]) -> dict[str, dict[str, pd.DataFrame]]:
    """Each group against the other spells, where the data has its variables and both sides."""
    splits = {}
    for name, text in groups.items():
        condition = Expression(text)
        if condition.variables <= set(table.columns):
            values = np.broadcast_to(condition.evaluate(table), len(table))
            sides = {name: table[~pd.isna(values) & (values != 0)], "others": table[values == 0]}
            if all(len(side) for side in sides.values()):
                splits[name] = sides
    return splits


def kaplan_meier(table: pd.DataFrame, groups: Mapping[str, str]) -> pd.DataFrame:
    """Curves in panels: all spells, the parities, and each of ``groups`` (a condition) against the others."""
    parities = _by_parity(table)
    panels = {"all spells": {POOLED: table}} | ({"by parity": parities} if len(parities) > 1 else {})
    curves = {
        (panel, name): _curve(part)
        for panel, parts in (panels | _splits(table, groups)).items()
        for name, part in parts.items()
    }
    return pd.concat(curves, names=["panel", "curve"]).reset_index(["panel", "curve"]).reset_index(drop=True)


def log_rank(table: pd.DataFrame, groups: Mapping[str, str]) -> pd.DataFrame:
    """Tests that each group waits as long as the others. They treat a mother's spells as independent."""
    rows = []
    for name, sides in _splits(table, groups).items():
        inside, others = sides.values()
        with np.errstate(invalid="ignore", divide="ignore"):
            test = stats.logrank(censored(inside), censored(others))
        rows.append((name, len(inside), len(others), test.statistic**2, test.pvalue))
    return pd.DataFrame(rows, columns=["group", "spells", "other_spells", "chi2", "p"])


def censoring_times(table: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """How long each spell could have been watched.

    An open spell shows it, and so do a birth history's dates. For a closed spell of a spells table it is
    drawn from the Kaplan-Meier curve of censoring, beyond the spell's own length.
    """
    months, closed = table["months"].to_numpy(float), table["closed"].to_numpy() == 1
    if {"born", "observed_until"} <= set(table.columns) and pd.api.types.is_numeric_dtype(table["born"]):
        return np.where(closed, table["observed_until"] - table["born"], months)
    watched = stats.ecdf(stats.CensoredData.right_censored(months, closed)).sf
    at_least = np.r_[1.0, watched.probabilities][np.searchsorted(watched.quantiles, months)]
    ends = np.searchsorted(-watched.probabilities, -at_least * rng.random(len(months)), side="right")
    return np.where(closed, np.r_[watched.quantiles, months.max()][ends], months)
