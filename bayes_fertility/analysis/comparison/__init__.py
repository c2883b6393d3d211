"""Fits beside a paper's published tables, and beside one another."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, overload

from bayes_fertility.analysis.comparison.ranking import Ranking, rank
from bayes_fertility.analysis.comparison.result import Comparison, compare_with_published

if TYPE_CHECKING:
    from bayes_fertility.inference.fits import Fit

__all__ = ["Comparison", "Ranking", "compare", "compare_with_published", "rank"]


@overload
def compare(fits: Fit) -> Comparison: ...
@overload
def compare(fits: Sequence[Fit] | Mapping[str, Fit]) -> Ranking: ...
def compare(fits: Fit | Sequence[Fit] | Mapping[str, Fit]) -> Comparison | Ranking:
    """One fit is set beside its spec's published tables; several fits of the same data are ranked."""
    return rank(fits) if isinstance(fits, Sequence | Mapping) else compare_with_published(fits)
