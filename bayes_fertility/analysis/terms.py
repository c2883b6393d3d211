"""What a fit says of its smooths and group terms. The terms' names hold all that this needs."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayes_fertility.common.progress import one_stage
from bayes_fertility.inference.fits import Fit
from bayes_fertility.spec import smooths
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.formula import Column, plain_factors

POINTS = 101
_SUMMARY = ["mean", "lower", "upper"]

Factors = tuple[tuple[Expression, str | None], ...]


@one_stage("Drawing the curves")
def curves(fit: Fit) -> pd.DataFrame:
    """The curve of each smooth, with its 95% band.

    Parameters
    ----------
    fit : Fit
        A fit whose formulas have terms such as ``s(mother_age)``.

    Returns
    -------
    pandas.DataFrame
        `equation`, `term`, `x`, `mean`, `lower` and `upper`, on the scale of the linear predictor, from the
        first knot to the last. The intercept holds a curve's level, so each is centred on 0 over its knots.

    Examples
    --------
    >>> spec = {"family": "duration", "equations": {"interval": "s(mother_age)"}}
    >>> fit = bf.fit(spec, bf.simulate("van-soest-saha", mothers=300), progress=False)
    >>> bf.curves(fit).columns.tolist()
    ['equation', 'term', 'x', 'mean', 'lower', 'upper']
    """
    tables = []
    for equation, columns in _columns(fit):
        parts: dict[str, dict[str, smooths.Bend | None]] = {}
        for name, column in columns.items():
            if any(factor.knots for factor, _ in column.factors):
                whole = tuple((factor, None if factor.knots else level) for factor, level in column.factors)
                parts.setdefault(_spelled(whole), {})[name] = column.bend
        for term, own in parts.items():
            bends = [bend for bend in own.values() if bend]
            x = np.linspace(bends[0][0], bends[-1][-1], POINTS)
            both = np.append(x, np.unique(bends))
            basis = np.array([smooths.bend(both, bend) if bend else both for bend in own.values()])
            centred = basis[:, :POINTS] - basis[:, POINTS:].mean(axis=1, keepdims=True)
            values = fit.draws[equation][list(own)].to_numpy() @ centred
            tables.append(pd.DataFrame({"equation": equation, "term": term, "x": x, **_summary(values)}))
    return (
        pd.concat(tables, ignore_index=True)
        if tables
        else pd.DataFrame(columns=["equation", "term", "x", *_SUMMARY])
    )


@one_stage("Summarising the groups")
def group_effects(fit: Fit) -> pd.DataFrame:
    """Each group's effect in each group term, with its 95% interval.

    Parameters
    ----------
    fit : Fit
        A fit whose formulas have terms such as ``(previous_died | region)``.

    Returns
    -------
    pandas.DataFrame
        `equation`, `term`, `group`, `mean`, `lower`, `upper` and `average`. A slope is the group's whole
        slope, and `average` the common one that it varies about. An intercept, or a slope that has no one
        common coefficient, is the group's difference from the average group, and `average` is then 0.
    """
    rows = []
    for equation, columns in _columns(fit):
        draws = fit.draws[equation]
        common = {
            _identity(c.factors): n
            for n, c in columns.items()
            if c.factors and not c.penalised and _is_numeric(c.factors)
        }
        for name, column in columns.items():
            if column.groups:
                slope, by = column.factors[: -column.groups], column.factors[-column.groups :]
                shared = common.get(_identity(slope)) if _is_numeric(slope) else None
                average = draws[shared].to_numpy() if shared else np.zeros(1)
                term = f"{_spelled(slope) or 1} | {':'.join(factor.text for factor, _ in by)}"
                figures = _summary(draws[name].to_numpy() + average).values()
                rows.append(
                    (equation, term, ", ".join(str(level) for _, level in by), *figures, average.mean())
                )
    return pd.DataFrame(rows, columns=["equation", "term", "group", *_SUMMARY, "average"])


def term_tables(fit: Fit) -> dict[str, pd.DataFrame]:
    """Those of `curves` and `group_effects` that the fit has, by name."""
    tables = {"curves": curves(fit), "group_effects": group_effects(fit)}
    return {name: table for name, table in tables.items() if len(table)}


def _columns(fit: Fit) -> Iterator[tuple[str, dict[str, Column]]]:
    for equation, formula in fit.spec.formulas.items():
        if formula.penalised:
            yield equation, formula.columns(fit.draws[equation].columns)


def _is_numeric(factors: Factors) -> bool:
    return all(level is None and not factor.knots for factor, level in factors)


def _identity(factors: Factors) -> frozenset[str]:
    return plain_factors(tuple(factor for factor, _ in factors))


def _spelled(factors: Factors) -> str:
    return ":".join(factor.text if level is None else f"{factor.text}[{level}]" for factor, level in factors)


def _summary(draws: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(_SUMMARY, [draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0)], strict=True))
