"""Fits beside a paper's published tables, and beside one another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, overload

from bayes_fertility.analysis.comparison.ranking import Ranking, rank
from bayes_fertility.analysis.comparison.result import Comparison, compare_with_published
from bayes_fertility.analysis.simulation import data_of

if TYPE_CHECKING:
    from bayes_fertility.analysis.checks.running import Fits
    from bayes_fertility.common.progress import Progress
    from bayes_fertility.histories.readers.reading import DataSource
    from bayes_fertility.inference.fits import Fit

__all__ = ["Comparison", "Ranking", "compare", "compare_with_published", "rank"]


@overload
def compare(fits: Fit, data: DataSource | None = ..., *, progress: bool | Progress = ...) -> Comparison: ...
@overload
def compare(fits: Fits, data: DataSource | None = ..., *, progress: bool | Progress = ...) -> Ranking: ...
def compare(
    fits: Fit | Fits, data: DataSource | None = None, *, progress: bool | Progress = False
) -> Comparison | Ranking:
    """Set one fit beside its spec's published tables, or rank several fits of the same data.

    Parameters
    ----------
    fits : Fit, or a list or dict of fits
    data : path, DataFrame or what `read` returns, optional
        What was fitted. With it, NUTS fits are ranked by leave-one-mother-out cross-validation. Without
        it, and by maximum likelihood, fits are ranked by AIC.
    progress : bool
        Show how far the cross-validation has come.

    Returns
    -------
    Comparison or Ranking

    Examples
    --------
    >>> data = bf.simulate("van-soest-saha", mothers=300)
    >>> specs = {x: {"family": "duration", "equations": {"interval": x}} for x in ["died", "female"]}
    >>> fits = {name: bf.fit(spec, data, method="ml") for name, spec in specs.items()}
    >>> len(bf.compare(fits).table)
    2
    """
    if isinstance(fits, Sequence | Mapping):
        return rank(fits, data, progress)
    if data is not None:
        data_of(fits, data)
    return compare_with_published(fits)
