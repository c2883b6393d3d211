"""Coefficients as the papers report them: hazard, time or odds ratios."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

_NOT_A_RATIO = re.compile(r"(Intercept|sigma|shape|frailty_variance)(\[.*\])?")


def ratio_table(point: pd.Series, draws: pd.DataFrame, kinds: Mapping[str, str]) -> pd.DataFrame:
    """exp(coefficient) with its 95% interval, for the equations of ``kinds``, which names each one's ratio.

    ``se`` is the ratio's standard error by the delta method: the ratio times the coefficient's.
    """
    keys = [key for key in point.index if key[0] in kinds and not _NOT_A_RATIO.fullmatch(key[1])]
    table = pd.DataFrame([(*key, kinds[key[0]]) for key in keys], columns=["equation", "term", "kind"])
    values = draws[keys].to_numpy(float)
    lower, upper = np.percentile(values, [2.5, 97.5], axis=0).reshape(2, -1)
    return _filled(table, point[keys].to_numpy(float), values.std(axis=0), lower, upper)


def with_summary(ratios: pd.DataFrame, summary: pd.DataFrame) -> pd.DataFrame:
    """The same table from a fit's summary, which is free of the noise of a few hundred draws."""
    rows = ratios[["equation", "term"]].merge(summary, on=["equation", "term"], how="left")
    return _filled(ratios, *(rows[name].to_numpy(float) for name in ("mean", "sd", "lower", "upper")))


def _filled(
    table: pd.DataFrame, mean: np.ndarray, sd: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        return table.assign(
            ratio=np.exp(mean), se=np.exp(mean) * sd, lower=np.exp(lower), upper=np.exp(upper)
        )
