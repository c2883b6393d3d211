"""The rows of the two equations: stretches of months in which no variable of the formula changes.

A row belongs to a child. In the birth equation that is the last child of the mother's latest delivery.
No variable of a month depends on a birth or a death in that month or later.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.families.hazards.parts.lives import NEVER, ChildTable, HazardSetting, ranges
from bayes_fertility.families.hazards.spec import GESTATION
from bayes_fertility.families.rain import month_names
from bayes_fertility.spec.expressions import lagged

MAX_ROWS = 50_000_000
AGE_STARTS = (0, 1, 6, 12, 24, 36, 60)
AGE_GROUPS = ("0", "1-5", "6-11", "12-23", "24-35", "36-59", "60+")

_OF_A_CHILD = frozenset({"female", "multiple", "order", "first_born", "preceding_interval", "mean_interval"})
_SHARED = _OF_A_CHILD | {"age_at_first_birth", "mother_age", "year", "years_ago", "month"}
_RUNNING = frozenset({"months_since_birth", "mother_age", "year", "years_ago"})
SURVIVORS = frozenset({"surviving_boys", "surviving_girls"})
AFTER_DEATH = SURVIVORS | {"last_child_dead"}
AFTER_NEXT_BIRTH = frozenset({"next_born", "following_interval"})
_OF_THE_PREVIOUS = frozenset({"previous_child_dead", "previous_child_died_since"})
VARIABLES = {
    "birth": _SHARED | AFTER_DEATH | {"months_since_birth", "last_child_just_died"},
    "death": _SHARED | AFTER_NEXT_BIRTH | _OF_THE_PREVIOUS | {"child_age", "child_age_group"},
}
OWN = VARIABLES["birth"] | VARIABLES["death"]

_SPAN = 4 * NEVER  # more than any span of dates, so that one sorted key holds a spell and a date
Cuts = tuple[np.ndarray, np.ndarray]  # spells, and a month of each in which a new row starts


@dataclass(frozen=True, eq=False)
class HazardRows:
    spell: np.ndarray  # a position among the spells that were asked for
    first: np.ndarray  # century month
    months: np.ndarray
    frame: dict[str, Any]


def birth_rows(
    setting: HazardSetting,
    children: ChildTable,
    latest: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    lag: int = GESTATION,
) -> HazardRows:
    """The months from ``start`` to ``stop`` of the spells that the children ``latest`` open.

    The variables `AFTER_DEATH` feel a death ``lag`` months later.
    """
    names, born = setting.spec.formulas["birth"].variables, children.born[latest]
    died, spells = children.delivery_died[latest], np.arange(len(latest))
    cuts: list[Cuts] = [(spells, died + GESTATION)] * bool(
        names & {"last_child_dead", "last_child_just_died"}
    )
    cuts += [(spells, died + 1)] * ("last_child_just_died" in names)
    if names & SURVIVORS:
        family, sibling = ranges(children.eldest[latest], children.order[latest])
        cuts.append((family, children.died[sibling] + GESTATION))
    edges = piece_edges(setting.spec.birth_pieces, int((stop - born).max(initial=0)))
    if names & _RUNNING:
        cuts.append(_at_ages(edges, born, start, stop))
    spell, first, months = _cut(start, stop, cuts, _is_monthly(names))

    def middle() -> np.ndarray:
        """The date that stands for each row's piece."""
        piece = np.searchsorted(edges, first - born[spell], side="right")
        return born[spell] + (edges[piece - 1] + edges[piece] - 1) / 2

    def surviving(female: float) -> np.ndarray:
        of_sex = children.female[sibling] == female
        keys = np.sort((family * _SPAN + children.died[sibling] + lag)[of_sex])
        ends = np.searchsorted(keys, (spells + 1) * _SPAN - NEVER)
        return ends[spell] - np.searchsorted(keys, spell * _SPAN + first, side="right")

    now = middle() if names & _RUNNING else first
    changing = {
        "months_since_birth": lambda: now - born[spell],
        "last_child_dead": lambda: died[spell] + lag <= first,
        "last_child_just_died": lambda: (died[spell] < first) & (first < died[spell] + GESTATION),
        "surviving_boys": lambda: surviving(0.0),
        "surviving_girls": lambda: surviving(1.0),
    }
    return HazardRows(
        spell, first, months, _frame(names, setting, children, latest[spell], first, now, changing)
    )


def death_rows(
    setting: HazardSetting,
    children: ChildTable,
    followed: np.ndarray,
    stop: np.ndarray,
    next_birth: np.ndarray | None = None,
) -> HazardRows:
    """The months of the children ``followed``, from birth to ``stop``. ``next_birth`` replaces theirs."""
    names, born = setting.spec.formulas["death"].variables, children.born[followed]
    sibling = children.next_birth[followed] if next_birth is None else next_birth
    cuts: list[Cuts] = [(np.arange(len(born)), sibling + 1)] * bool(names & AFTER_NEXT_BIRTH)
    previous = children.previous_died[followed]
    cuts += [(np.arange(len(born)), previous + 1)] * ("previous_child_died_since" in names)
    if "child_age_group" in names:
        cuts.append(_at_ages(np.array(AGE_STARTS), born, born, stop))
    spell, first, months = _cut(born, stop, cuts, "child_age" in names or _is_monthly(names))
    child, age = followed[spell], first - born[spell]
    changing = {
        "child_age": lambda: age,
        "child_age_group": lambda: pd.Categorical.from_codes(
            np.searchsorted(AGE_STARTS, age, side="right") - 1, AGE_GROUPS
        ),
        "previous_child_dead": lambda: (previous < born)[spell],
        "previous_child_died_since": lambda: (previous >= born)[spell] & (previous[spell] < first),
        "next_born": lambda: sibling[spell] < first,
        "following_interval": lambda: np.where(sibling[spell] < first, (sibling - born)[spell], np.nan),
    }
    return HazardRows(
        spell, first, months, _frame(names, setting, children, child, first, born[spell], changing)
    )


def piece_edges(pieces: list[int], longest: int) -> np.ndarray:
    """The months since a birth at which pieces start, to beyond ``longest``. Without pieces, every month."""
    edges = [GESTATION, *(pieces or [GESTATION + 1])]
    width = edges[-1] - edges[-2]
    return np.r_[edges, np.arange(edges[-1] + width, longest + width + 1, width)]


def _is_monthly(names: Iterable[str]) -> bool:
    return any(name == "month" or lagged(name) for name in names)


def _at_ages(ages: np.ndarray, born: np.ndarray, start: np.ndarray, stop: np.ndarray) -> Cuts:
    first, end = (np.searchsorted(ages, date - born, side="right") for date in (start, stop))
    spell, position = ranges(first, _few_enough(np.maximum(end - first, 0)))
    return spell, born[spell] + ages[position]


def _few_enough(counts: np.ndarray) -> np.ndarray:
    if counts.sum() > MAX_ROWS:
        raise DataError(
            f"The hazards would have {counts.sum():,} rows, and at most {MAX_ROWS:,} can be fitted. Use "
            "`birth_pieces` and `child_age_group`, or fit one region at a time."
        )
    return counts


def _cut(
    start: np.ndarray, stop: np.ndarray, cuts: list[Cuts], monthly: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's spell, first month and number of months."""
    if monthly:
        spell, first = ranges(start, _few_enough(np.maximum(stop - start + 1, 0)))
        return spell, first, np.ones(len(spell), dtype=int)
    keys = [np.flatnonzero(start <= stop) * _SPAN + start[start <= stop]]
    keys += [(spell * _SPAN + date)[(date > start[spell]) & (date <= stop[spell])] for spell, date in cuts]
    ordered = np.sort(np.concatenate(keys), kind="stable") + NEVER
    spell, first = np.divmod(ordered[np.diff(ordered, prepend=-1) > 0], _SPAN)
    first -= NEVER
    is_last = np.diff(spell, append=-1) != 0
    return spell, first, np.where(is_last, stop[spell] + 1, np.roll(first, -1)) - first


def _frame(
    names: frozenset[str],
    setting: HazardSetting,
    children: ChildTable,
    child: np.ndarray,
    month: np.ndarray,
    date: np.ndarray,
    changing: Mapping[str, Callable[[], Any]],
) -> dict[str, Any]:
    """``month`` is the month at risk, and ``date`` the one of which `mother_age` and `year` speak."""
    mother = children.mother[child]

    def values(name: str) -> Any:
        if name in changing:
            return changing[name]()
        if name in _OF_A_CHILD:
            return getattr(children, name)[child]
        if name in ("mother_age", "age_at_first_birth"):
            at = date if name == "mother_age" else children.born[children.eldest[child]]
            return (at - setting.mother_born[mother]) / 12
        if name in ("year", "years_ago"):
            at = np.minimum(date, setting.end[mother]) if setting.year_stops else date
            return 1900 + (at - 1) / 12 if name == "year" else (setting.end[mother] - at) / 12
        if name == "month":
            return month_names(month)
        if lagged(name):
            assert setting.rain is not None
            return setting.rain.variable(name, setting.rain_rows[mother], month) if len(month) else month
        return setting.covariates[name][children.source[child]]

    found = {name: values(name) for name in sorted(names or {"order"})}  # a design counts rows by a column
    return {name: x.astype(float) if x.dtype.kind in "bi" else x for name, x in found.items()}
