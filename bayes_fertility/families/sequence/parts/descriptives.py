"""Descriptives of the fitted births. A descriptive's name says how to compute it.

``mean(died|previous_died)`` is the mean of an expression over a subset of births, and
``share(religion[Muslim])`` the share of a category. So a paper's table of descriptives needs no code.
"""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_fertility.spec import Spec, published
from bayes_fertility.spec.expressions import Expression, is_text

_STATISTICS = {"mean": "mean", "share": "mean", "sd": "std", "median": "median"}
_SUBSETS: dict[str, Callable[[pd.DataFrame], pd.Series]] = {
    "first": lambda births: births["order"] == 1,
    "later": lambda births: births["order"] > 1,
    "last": lambda births: ~births["mother"].duplicated(keep="last"),  # one row per mother
    "previous_died": lambda births: births["previous_died"] == 1,
    "previous_survived": lambda births: (births["order"] > 1) & (births["previous_died"] == 0),
}
_NAME = re.compile(rf"({'|'.join(_STATISTICS)})\((.+?)(?:\|({'|'.join(_SUBSETS)}))?\)")
_CATEGORY = re.compile(r"(\w+)\[(.+)\]")

ALWAYS = (
    *(f"mean(died{subset})" for subset in ("", "|first", "|previous_died", "|previous_survived")),
    *(f"median(preceding_interval{subset})" for subset in ("", "|previous_died", "|previous_survived")),
    "mean(order|last)",
)


def descriptives(spec: Spec, births: pd.DataFrame) -> dict[str, float]:
    """The usual descriptives and those that the spec's paper reports, unweighted, where the data has them."""
    names = dict.fromkeys([*ALWAYS, *published.rows_for(spec, "descriptive")["term"]])
    values = {name: describe(name, births) for name in names}
    if "cluster" in births:
        values["clusters"] = births["cluster"].nunique()
    return {name: float(value) for name, value in values.items() if np.isfinite(value)}


def describe(name: str, births: pd.DataFrame) -> float:
    """NaN if the name is no descriptive of these births. Deaths count only among fully observed children."""
    match = _NAME.fullmatch(name)
    if match is None:
        return np.nan
    statistic, text, subset = match.groups()
    rows = _SUBSETS[subset](births) if subset else pd.Series(True, index=births.index)
    if category := _CATEGORY.fullmatch(text):
        holds = births.get(category[1], pd.Series(dtype=object)).astype(str) == category[2]
        return holds[rows].mean() if holds.any() else np.nan
    expression = Expression(text)
    if any(name not in births or is_text(births[name]) for name in expression.variables):
        return np.nan
    if "died" in expression.variables:
        rows = rows & births["observed"]
    values = pd.Series(expression.evaluate(births), index=births.index)[rows].dropna()
    return values.agg(_STATISTICS[statistic]) if len(values) else np.nan
