"""A few points that stand for many: quadrature nodes, and thinned draws."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss


def gauss_hermite(size: int, spread: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Nodes z and weights w that sum to one, with E f(Z) close to sum(w f(z)) for standard normal Z.

    With ``spread`` 1 the rule is exact for polynomials of degree 2 size - 1. Below 1 the nodes draw together
    by that factor and are reweighted, which suits an f with sharp steps, given enough nodes.
    """
    x, weights = hermegauss(size)
    nodes = spread * x
    weights = weights * np.exp((x**2 - nodes**2) / 2)
    return nodes, weights / weights.sum()


def finer_sizes(sizes: Sequence[int], ladders: Sequence[Sequence[int]]) -> list[tuple[int, ...]]:
    """The numbers of nodes with one direction a step up its ladder, for each that has a step left."""
    return [
        (*sizes[:i], min(step for step in ladders[i] if step > size), *sizes[i + 1 :])
        for i, size in enumerate(sizes)
        if 0 < size < ladders[i][-1]
    ]


def describe_sizes(sizes: Sequence[int], note: str = "") -> str:
    """Such as "5 x 7 nodes", or "exact" if no direction has any."""
    return " x ".join(str(size) for size in sizes if size) + f" nodes{note}" if any(sizes) else "exact"


Table = TypeVar("Table", np.ndarray, pd.DataFrame)


def evenly(rows: Table, count: int) -> Table:
    """``count`` of the rows, evenly spaced from the first to the last; all of them if there are no more."""
    return rows.take(np.linspace(0, len(rows) - 1, min(count, len(rows))).round().astype(int), axis=0)
