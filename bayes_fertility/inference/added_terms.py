"""Terms that a model adds to its spec's predictors, found by comparing the two at a few points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

_NEGLIGIBLE = 1e-7  # in a linear predictor


@dataclass(frozen=True)
class AddedTerm:
    """A term that is the same in all of a mother's rows. Mothers who always share its value form a group."""

    group: np.ndarray  # of each mother, in the problem's order; -1 if she has no row in the equation
    example: np.ndarray  # a row of each group


def find_added(
    residuals: Sequence[Mapping[str, np.ndarray]], mother_of_row: Mapping[str, np.ndarray], mothers: int
) -> tuple[dict[str, AddedTerm], list[str]]:
    """The added terms that belong to mothers, and the equations whose additions vary within a mother.

    ``residuals`` has, at each of a few points, every equation's predictor less the spec's.
    """
    added, varying = {}, []
    for name, mother in mother_of_row.items():
        values = np.column_stack([residual[name] for residual in residuals])
        if not np.abs(values).max() > _NEGLIGIBLE:
            continue
        present, first, position = np.unique(mother, return_index=True, return_inverse=True)
        if np.abs(values - values[first][position]).max() > _NEGLIGIBLE:
            varying.append(name)
            continue
        labels = np.column_stack([_alike(column) for column in values[first].T])
        _, example, own = np.unique(labels, axis=0, return_index=True, return_inverse=True)
        group = np.full(mothers, -1)
        group[present] = own.ravel()
        added[name] = AddedTerm(group, first[example])
    return added, varying


def _alike(values: np.ndarray) -> np.ndarray:
    """The same label for values that differ by rounding error alone."""
    order, labels = np.argsort(values), np.empty(len(values), dtype=int)
    labels[order] = np.cumsum(np.diff(values[order], prepend=-np.inf) > _NEGLIGIBLE / 100)
    return labels
