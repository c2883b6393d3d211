"""The variables of a woman-month and of a child. Fitting and simulation both take them from here.

In the birth equation the variables of a history (`order`, `died`, `surviving_boys`, ...) describe her latest
child, as they describe the birth that opens an interval in the other families.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.families.rain import RainSeries, month_names
from bayes_fertility.histories import VARIABLES, Birth
from bayes_fertility.spec.expressions import column_values, lagged

NEVER = -(2**20)  # the date of a latest birth, for a woman who has had none
RECENT = frozenset({"recent_births", "recent_deaths"})
CALENDAR = frozenset({"mother_age", "year", "month"})
OF_LATEST_CHILD = (VARIABLES - CALENDAR) | {"multiple"}
OWN = RECENT | CALENDAR | OF_LATEST_CHILD | {"months_since_birth"}
# Their values before a first birth; the others are 0.
WITHOUT_CHILD = {"no_boys": 1.0, "no_girls": 1.0, "preceding_interval": np.nan, "age_at_first_birth": np.nan}

_WOMAN = 2**22  # more than any span of months, so that one sorted key holds a woman and a date


class Past:
    """Children born so far, with running totals for counts over a span of months."""

    def __init__(self, woman: np.ndarray, born: np.ndarray, died: np.ndarray) -> None:
        keys = woman.astype(np.int64) * _WOMAN + born
        order = np.argsort(keys, kind="stable")
        self._keys = keys[order]
        opens_delivery = np.diff(self._keys, prepend=NEVER) != 0
        self._totals = {
            "recent_births": np.cumsum(np.r_[0, opens_delivery]),
            "recent_deaths": np.cumsum(np.r_[0, died[order]]),
        }

    def count(self, name: str, woman: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Her deliveries from ``first`` to ``last``, or the children of those deliveries who died."""
        origin, totals = woman.astype(np.int64) * _WOMAN, self._totals[name]
        upper = totals[np.searchsorted(self._keys, origin + last, side="right")]
        return np.maximum(upper - totals[np.searchsorted(self._keys, origin + first)], 0).astype(np.int8)


@dataclass(frozen=True, eq=False)
class Setting:
    """What no birth or death changes: the women (one row each, with `mother_born`) and the rain."""

    women: pd.DataFrame
    rain: RainSeries | None
    recent_months: int

    @cached_property
    def rain_rows(self) -> np.ndarray:
        assert self.rain is not None
        return self.rain.rows_of(self.women)

    def column(self, name: str, woman: np.ndarray) -> Any:
        return column_values(self.women[name])[woman]


class Months(Mapping[str, Any]):
    """The variables ``names`` in some months of some women, each computed when it is first asked for.

    A row belongs to a ``spell``. ``spells`` gives each spell's `woman`, the date of her `latest` birth, and
    any variable that holds for the whole spell.
    """

    def __init__(
        self,
        names: frozenset[str],
        setting: Setting,
        past: Past,
        spells: Mapping[str, Any],
        spell: np.ndarray,
        month: np.ndarray,
    ) -> None:
        self._names = ["mother_age", *sorted(names - {"mother_age"})]
        self._setting, self._past, self._spells, self._spell, self._month = (
            setting,
            past,
            spells,
            spell,
            month,
        )
        self._woman = spells["woman"][spell]
        self._known: dict[str, Any] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, name: str) -> Any:
        if name not in self._names:
            raise KeyError(name)
        if name not in self._known:
            self._known[name] = self._compute(name)
        return self._known[name]

    def _compute(self, name: str) -> Any:
        setting, woman, month = self._setting, self._woman, self._month
        if name in ("mother_age", "year"):
            return Birth.first(setting.column("mother_born", woman), month, np.nan)[name]
        if name == "month":
            return month_names(month)
        if name in RECENT:
            latest = self._spells["latest"][self._spell]
            return self._past.count(name, woman, month - setting.recent_months, latest)
        if name == "months_since_birth":
            latest = self._spells["latest"][self._spell]
            return np.where(latest == NEVER, 0, month - latest)
        if lagged(name):
            assert setting.rain is not None
            return setting.rain.variable(name, setting.rain_rows[woman], month)
        if name in self._spells:
            return column_values(self._spells[name])[self._spell]
        return setting.column(name, woman)
