"""The variables that follow from a history. Fitting and simulation both take them from here."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd


class HasBirths(Protocol):
    @property
    def table(self) -> pd.DataFrame:
        """One row per birth, as in `Histories`."""


@dataclass(frozen=True, eq=False)
class Birth(Mapping[str, np.ndarray]):
    """One birth for each of many mothers, and what her history up to it implies.

    It is a mapping from each name in `VARIABLES` to an array of floats, computed when asked for. It never
    changes, so a simulation can step a second, imagined history beside the real one::

        birth = Birth.first(mother_born, born, female)     # enough for a mortality equation
        birth = birth.with_death(died)                     # now also `died`, `surviving_boys`, ...
        birth = birth.take(go_on).next(born, female)

    Dates are century months. Children born in the same month are one delivery: they share
    `preceding_interval` and `previous_died`, which says whether any child of the delivery before died.
    Counts include the children up to and including this one, so a delivery's last row holds its totals.
    """

    order: int
    mother_born: np.ndarray
    first_born: np.ndarray
    born: np.ndarray
    female: np.ndarray
    died: np.ndarray | None  # None until `with_death`
    previous_born: np.ndarray
    previous_died: np.ndarray
    second_previous_died: np.ndarray
    twin_died: np.ndarray  # an earlier child of this same delivery died
    older_boys: np.ndarray  # surviving
    older_girls: np.ndarray
    older_all_girls: np.ndarray  # dead or alive
    whole_years: bool = False  # `year` and the mother's ages are completed years

    @classmethod
    def first(cls, mother_born: Any, born: Any, female: Any, whole_years: bool = False) -> Birth:
        mother_born, born, female = np.broadcast_arrays(*map(_floats, (mother_born, born, female)))
        zero = np.zeros(born.shape)
        return cls(
            order=1,
            mother_born=mother_born,
            first_born=born,
            born=born,
            female=female,
            died=None,
            previous_born=np.full(born.shape, np.nan),
            previous_died=zero,
            second_previous_died=zero,
            twin_died=zero,
            older_boys=zero,
            older_girls=zero,
            older_all_girls=np.ones(born.shape),
            whole_years=whole_years,
        )

    def years(self, months: np.ndarray) -> np.ndarray:
        return np.floor(months / 12) if self.whole_years else months / 12

    def with_death(self, died: Any) -> Birth:
        """The same birth, once it is known whether the child died."""
        return replace(self, died=np.broadcast_to(_floats(died), self.born.shape))

    def next(self, born: Any, female: Any) -> Birth:
        """Each mother's next child."""
        born = _floats(born)
        delivery_died = np.maximum(self["died"], self.twin_died)
        previous = (self.born, delivery_died, self.previous_died, np.zeros(born.shape))
        twin = born == self.born
        if twin.any():
            shared = (self.previous_born, self.previous_died, self.second_previous_died, delivery_died)
            a, b, c, d = (np.where(twin, *pair) for pair in zip(shared, previous, strict=True))
            previous = (a, b, c, d)
        return replace(
            self,
            order=self.order + 1,
            born=born,
            female=np.broadcast_to(_floats(female), born.shape),
            died=None,
            previous_born=previous[0],
            previous_died=previous[1],
            second_previous_died=previous[2],
            twin_died=previous[3],
            older_boys=self["surviving_boys"],
            older_girls=self["surviving_girls"],
            older_all_girls=self["only_girls"],
        )

    def take(self, mothers: np.ndarray) -> Birth:
        """Only the mothers picked by a mask or by positions."""
        if mothers.dtype == bool and mothers.ndim == 1:
            mothers = np.flatnonzero(mothers)
        held = ((field.name, getattr(self, field.name)) for field in fields(self))
        picked: dict[str, Any] = {name: x[mothers] for name, x in held if isinstance(x, np.ndarray)}
        return replace(self, **picked)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self:
            raise KeyError(name)
        return _DEFINITIONS[name](self)

    def __contains__(self, name: object) -> bool:
        return name in _DEFINITIONS and (self.died is not None or name not in AFTER_DEATH)

    def __iter__(self) -> Iterator[str]:
        return (name for name in _DEFINITIONS if name in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


def _floats(values: Any) -> np.ndarray:
    return np.asarray(values, dtype=float)


def _is_zero(count: np.ndarray) -> np.ndarray:
    return 1.0 - np.minimum(count, 1.0)  # unlike a comparison, this keeps an unknown sex unknown


_DEFINITIONS: dict[str, Callable[[Birth], np.ndarray]] = {
    "order": lambda b: np.full(b.born.shape, float(b.order)),
    "female": lambda b: b.female,
    "mother_age": lambda b: b.years(b.born - b.mother_born),
    "age_at_first_birth": lambda b: b.years(b.first_born - b.mother_born),
    "year": lambda b: 1900 + b.years(b.born - 1),  # January 1990 is 1990.0
    "preceding_interval": lambda b: b.born - b.previous_born,  # NaN for the first delivery
    "previous_died": lambda b: b.previous_died,
    "second_previous_died": lambda b: b.second_previous_died,
    "only_girls": lambda b: b.older_all_girls * b.female,
    "died": lambda b: _floats(b.died),
    "surviving_boys": lambda b: b.older_boys + (1 - b.female) * (1 - b["died"]),
    "surviving_girls": lambda b: b.older_girls + b.female * (1 - b["died"]),
    "no_boys": lambda b: _is_zero(b["surviving_boys"]),
    "no_girls": lambda b: _is_zero(b["surviving_girls"]),
}
VARIABLES = frozenset(_DEFINITIONS)
AFTER_DEATH = frozenset({"died", "surviving_boys", "surviving_girls", "no_boys", "no_girls"})
NEED_SEX = frozenset({"female", "only_girls"}) | (AFTER_DEATH - {"died"})


def birth_variables(
    histories: HasBirths,
    death_before: float = np.inf,
    names: Iterable[str] | None = None,
    whole_years: bool = False,
) -> pd.DataFrame:
    """One row per birth: the table's columns, the `VARIABLES` (or those among ``names``) and `observed`.

    A child `died` if it did so before ``death_before`` completed months; all others count as surviving.
    It is `observed` if it was born at least that long before observation ended. Variables that need the
    child's sex are left out if the data has none.
    """
    births = histories.table[histories.table["born"].notna()].reset_index(drop=True)
    wanted = VARIABLES if names is None else VARIABLES & set(names)
    if "female" not in births:
        wanted -= NEED_SEX
    columns = {name: np.empty(len(births)) for name in _DEFINITIONS if name in wanted}
    for rows, birth in _by_order(births, death_before, whole_years):
        for name, column in columns.items():
            column[rows] = birth[name]
    return births.assign(**columns, observed=births["observed_until"] - births["born"] >= death_before)


def _by_order(
    births: pd.DataFrame, death_before: float, whole_years: bool
) -> Iterator[tuple[np.ndarray, Birth]]:
    """All first births, then all second births, and so on, each with its rows."""
    born = births["born"].to_numpy(float)
    female = births["female"].to_numpy(float) if "female" in births else np.full(len(births), np.nan)
    died = births["death_age"].to_numpy(float) < death_before
    has_next = births["mother"].duplicated(keep="last").to_numpy()
    rows = np.flatnonzero(~births["mother"].duplicated().to_numpy())
    birth = Birth.first(births["mother_born"].to_numpy(float)[rows], born[rows], female[rows], whole_years)
    while len(rows):
        birth = birth.with_death(died[rows])
        yield rows, birth
        go_on = has_next[rows]
        rows = rows[go_on] + 1
        birth = birth.take(go_on).next(born[rows], female[rows])


def century_month(year: Any, month: Any) -> Any:
    """A century month code (CMC): January 1900 is month 1. It takes numbers or arrays."""
    return 12 * (year - 1900) + month


def calendar_year(cmc: Any) -> Any:
    return 1900 + (cmc - 1) // 12


def calendar_month(cmc: Any) -> Any:
    """1 for January, up to 12."""
    return (cmc - 1) % 12 + 1
