"""Birth histories drawn from the model, delivery by delivery: for simulated data, replicates and scenarios.

The next birth depends on deaths, and a death on the next birth, but each only on the past. So the newest
children first live as if no sibling followed; the next birth is drawn from that; and those whom it finds
alive then go on with their new sibling, on the same random numbers.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayes_fertility.errors import SpecError
from bayes_fertility.families.hazards.parts.lives import NEVER, ChildTable, HazardSetting, life_table, ranges
from bayes_fertility.families.hazards.parts.rows import AFTER_NEXT_BIRTH, HazardRows, birth_rows, death_rows
from bayes_fertility.families.hazards.spec import GESTATION, MAX_MONTHS

MAX_DELIVERIES = 60
_STRIDE, _MANY = 45, 800  # so many months are evaluated at once, while so many mothers are waiting
_CERTAIN = 40.0  # a hazard beyond which an event is as good as sure


@dataclass(frozen=True, eq=False)
class Nature:
    """What the model takes as given about a child."""

    female: float  # shares of children
    multiple: float
    # The cumulative hazard of death by each month of age, for the ages that no equation follows.
    life_table: np.ndarray = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def of(cls, setting: HazardSetting, children: ChildTable) -> Self:
        spec = setting.spec
        ages = np.minimum(children.died, setting.end[children.mother]) - children.born
        ages, dead = ages.clip(0, MAX_MONTHS), (children.died < NEVER) & (ages <= MAX_MONTHS)
        hazard = life_table(ages, dead, np.ones(len(ages))).clip(max=0.5)
        hazard[: spec.follow_children * ("death" in spec.equations)] = 0.0
        female = 0.5 if np.isnan(children.female).any() else children.female.mean()
        return cls(float(female), float(children.multiple.mean()), -np.log1p(-hazard).cumsum())


@dataclass(frozen=True, eq=False)
class HazardProcess:
    """The model, with one set of parameters, acting on given mothers from their first deliveries on."""

    setting: HazardSetting
    known: ChildTable  # the data's. Only first deliveries are kept, unless the spec has no birth equation.
    nature: Nature
    parameters: pd.Series
    effects: Mapping[str, np.ndarray]  # by equation, per mother
    last_birth: np.ndarray  # per mother: the last month in which she can give birth
    last_death: np.ndarray  # and the last in which a death is seen
    min_interval: int = 0
    replacement: bool = True

    def lives(self, rng: np.random.Generator) -> ChildTable:
        """A mother draws the same random numbers for her n-th delivery whatever the parameters."""
        spec, known, size = self.setting.spec, self.known, len(self.last_birth)
        feels_sibling = "death" in spec.equations and bool(
            spec.formulas["death"].variables & AFTER_NEXT_BIRTH
        )
        slots = max(2, int((np.arange(len(known)) - known.first_twin).max()) + 1)
        children, finished = known.take(np.flatnonzero(known.first_born)), []
        for _ in range(MAX_DELIVERIES):
            frailties, sexes = rng.standard_exponential((2, slots, size)), rng.random((slots, size))
            waits, twins = rng.standard_exponential(size), rng.random(size)
            latest = np.flatnonzero(np.diff(children.mother, append=-1))
            family, newest = ranges(children.first_twin[latest], latest - children.first_twin[latest] + 1)
            luck = frailties[:, newest - children.first_twin[newest], children.mother[newest]]
            children = self._with_deaths(children, newest, luck, np.full(len(newest), NEVER))
            born = self._next_births(children, latest, waits[children.mother[latest]])
            if feels_sibling:
                alive = (born[family] < NEVER) & (children.died[newest] > born[family])
                children = self._with_deaths(children, newest[alive], luck[:, alive], born[family][alive])
            goes_on = np.repeat(born < NEVER, children.order[latest])
            finished.append(children.take(~goes_on))
            if not goes_on.any():
                return finished[0].joined(*finished[1:])
            latest, born = latest[born < NEVER], born[born < NEVER]
            newborn = self._newborn(children.mother[latest], children.order[latest], born, sexes, twins)
            children = children.take(goes_on).joined(newborn)
        raise SpecError(
            f"{spec.name}: these parameters give a mother over {MAX_DELIVERIES} births. Check them."
        )

    @cached_property
    def _known_rows(self) -> np.ndarray:
        """Each mother's first row among the known children, and one more."""
        return np.searchsorted(self.known.mother, np.arange(len(self.last_birth) + 1))

    def _newborn(
        self, mother: np.ndarray, older: np.ndarray, born: np.ndarray, sexes: np.ndarray, twins: np.ndarray
    ) -> ChildTable:
        """A child takes the covariates of the known child of its order, or else of her last."""
        known, first = self.known, self._known_rows[mother] + older
        if "birth" not in self.setting.spec.equations:
            return known.take(ranges(first, np.bincount(known.first_twin)[first])[1])
        multiple = twins[mother] < self.nature.multiple / (2 - self.nature.multiple)
        delivery, slot = ranges(np.zeros(len(mother), dtype=int), 1 + multiple)
        mother = mother[delivery]
        return ChildTable(
            mother=mother,
            born=born[delivery],
            female=(sexes[slot, mother] < self.nature.female).astype(float),
            multiple=multiple[delivery].astype(float),
            source=known.source[np.minimum(first[delivery] + slot, self._known_rows[mother + 1] - 1)],
            died=np.full(len(mother), NEVER),
        )

    def _with_deaths(
        self, children: ChildTable, rows: np.ndarray, luck: np.ndarray, sibling: np.ndarray
    ) -> ChildTable:
        spec, born, mother = self.setting.spec, children.born[rows], children.mother[rows]
        age = np.searchsorted(self.nature.life_table, luck[1])
        date = np.where(age < len(self.nature.life_table), born + age, NEVER)
        if "death" in spec.equations:
            stop = np.minimum(born + spec.follow_children - 1, self.last_death[mother])
            followed = death_rows(self.setting, children, rows, stop, sibling)
            date = np.minimum(date, self._events("death", followed, mother, luck[0])[0])
        died = children.died.copy()
        died[rows] = np.where(date <= self.last_death[mother], date, NEVER)
        return replace(children, died=died)

    def _next_births(self, children: ChildTable, latest: np.ndarray, waits: np.ndarray) -> np.ndarray:
        mother, previous = children.mother[latest], children.born[latest]
        if "birth" not in self.setting.spec.equations:
            return self.known.next_birth[self._known_rows[mother] + children.order[latest] - 1]
        lag = GESTATION if self.replacement else NEVER // 2
        born, start, end = np.full(len(latest), NEVER), previous + GESTATION, self.last_birth[mother]
        while len(own := np.flatnonzero((born == NEVER) & (start <= end))):
            stop = np.minimum(start + (_STRIDE if len(own) > _MANY else NEVER) - 1, end)
            rows = birth_rows(self.setting, children, latest[own], start[own], stop[own], lag)
            born[own], waits[own] = self._events("birth", rows, mother[own], waits[own])
            start = stop + 1
        born = np.maximum(born, previous + self.min_interval)
        return np.where(born <= end, born, NEVER)

    def _events(
        self, equation: str, rows: HazardRows, mother: np.ndarray, waits: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The month in which each spell's cumulative hazard passes its wait, and what is left of the wait."""
        dates = np.full(len(waits), NEVER)
        if not len(rows.spell):
            return dates, waits
        eta = self.setting.spec.formulas[equation].predict(self._coefficients[equation], rows.frame)
        hazard = np.exp(np.minimum(eta + self.effects[equation][mother[rows.spell]], np.log(_CERTAIN)))
        if np.isnan(hazard).any():
            raise SpecError(f"{self.setting.spec.name}: a term of {equation} has no value in some months.")
        mass = hazard * rows.months
        totals = np.bincount(rows.spell, mass, len(waits))
        left = (waits + np.cumsum(totals) - totals)[rows.spell] - (np.cumsum(mass) - mass)  # at a row's start
        due = np.flatnonzero(left < mass)
        due = due[np.diff(rows.spell[due], prepend=-1) != 0]
        dates[rows.spell[due]] = rows.first[due] + np.maximum(left[due] / hazard[due], 0).astype(int)
        return dates, waits - totals

    @cached_property
    def _coefficients(self) -> dict[str, dict[str, float]]:
        found: dict[str, dict[str, float]] = {name: {} for name in self.setting.spec.equations}
        for (equation, term), value in self.parameters.items():
            found.get(equation, {})[term] = value
        return found
