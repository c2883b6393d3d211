"""Children and the spells that their deliveries open, as arrays. Fitting and simulation both use these."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_fertility.families.hazards.spec import HazardsSpec
from bayes_fertility.families.rain import RainSeries

NEVER = 2**20  # the date of what has not happened


@dataclass(frozen=True, eq=False)
class HazardSetting:
    """What no birth or death changes: the mothers, their covariates and the rain."""

    spec: HazardsSpec
    mothers: pd.DataFrame  # one row each, with `mother_born` and `observed_until`
    covariates: Mapping[str, Any]  # each has a value for every birth of the data
    rain: RainSeries | None = None
    year_stops: bool = False  # at the interview, so that no trend is carried into the future

    @cached_property
    def mother_born(self) -> np.ndarray:
        return self.mothers["mother_born"].to_numpy(float)

    @cached_property
    def end(self) -> np.ndarray:
        """Each mother's last month of observation."""
        return np.floor(self.mothers["observed_until"].to_numpy(float)).astype(int)

    @cached_property
    def rain_rows(self) -> np.ndarray:
        assert self.rain is not None
        return self.rain.rows_of(self.mothers)


@dataclass(frozen=True, eq=False)
class ChildTable:
    """Sorted by mother and date. Dates are century months, and `NEVER` for what has not happened."""

    mother: np.ndarray  # her position among the mothers
    born: np.ndarray
    female: np.ndarray
    multiple: np.ndarray
    source: np.ndarray  # the row of `HazardSetting.covariates` that describes the child
    died: np.ndarray

    def __len__(self) -> int:
        return len(self.mother)

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    def joined(self, *others: Self) -> Self:
        """With later children of the same mothers."""
        parts = {f.name: np.concatenate([getattr(c, f.name) for c in (self, *others)]) for f in fields(self)}
        return replace(self, **parts).take(np.argsort(parts["mother"], kind="stable"))

    @cached_property
    def eldest(self) -> np.ndarray:
        """The row of each child's eldest sibling."""
        return _run_starts(np.diff(self.mother, prepend=-1) != 0)

    @cached_property
    def first_twin(self) -> np.ndarray:
        """The first row of each child's delivery."""
        return _run_starts((np.diff(self.mother, prepend=-1) != 0) | (np.diff(self.born, prepend=0) != 0))

    @cached_property
    def last_twins(self) -> np.ndarray:
        """The last row of each delivery."""
        return np.flatnonzero(np.diff(self.first_twin, append=-1))

    @cached_property
    def first_born(self) -> np.ndarray:
        return self.first_twin == self.eldest

    @cached_property
    def order(self) -> np.ndarray:
        return np.arange(len(self)) - self.eldest + 1

    @cached_property
    def delivery_died(self) -> np.ndarray:
        """The date of the first death among the children of each child's delivery."""
        earliest = self.died.copy()
        np.minimum.at(earliest, self.first_twin, self.died)
        return earliest[self.first_twin]

    @cached_property
    def preceding_interval(self) -> np.ndarray:
        return np.where(self.first_born, np.nan, self.born - self.born[self.first_twin - 1])

    @cached_property
    def mean_interval(self) -> np.ndarray:
        """Of the mother's intervals up to this birth."""
        deliveries = np.cumsum(self.first_twin == np.arange(len(self)))
        intervals = np.where(self.first_born, np.nan, deliveries - deliveries[self.eldest])
        return (self.born - self.born[self.eldest]) / intervals

    @cached_property
    def previous_died(self) -> np.ndarray:
        """The date of the first death among the children of the delivery before."""
        return np.where(self.first_born, NEVER, self.delivery_died[self.first_twin - 1])

    @cached_property
    def next_delivery(self) -> np.ndarray:
        """The first row of the mother's next delivery, or -1."""
        after = self.last_twins[np.searchsorted(self.last_twins, np.arange(len(self)))] + 1
        return np.where(np.append(self.mother, -1)[after] == self.mother, after, -1)

    @cached_property
    def next_birth(self) -> np.ndarray:
        return np.where(self.next_delivery < 0, NEVER, self.born[self.next_delivery])


def _run_starts(is_start: np.ndarray) -> np.ndarray:
    return np.maximum.accumulate(np.where(is_start, np.arange(len(is_start)), 0))


def life_table(months: np.ndarray, ended: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The chance of the event in each month from 0, of those who are followed to that month."""
    at_risk = np.bincount(months, weights)[::-1].cumsum()[::-1]
    return np.bincount(months, weights * ended) / np.maximum(at_risk, 1e-300)


def ranges(first: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``counts`` whole numbers from each of ``first``, laid end to end; and before them, whose each is."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (first - np.cumsum(counts) + counts)[owner]
