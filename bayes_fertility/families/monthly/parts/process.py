"""Lives drawn from the model, birth by birth: for simulated data, replicates and scenarios."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from bayes_fertility.errors import SpecError
from bayes_fertility.families.monthly.parts.variables import (
    NEVER,
    OF_LATEST_CHILD,
    WITHOUT_CHILD,
    Months,
    Past,
    Setting,
)
from bayes_fertility.families.monthly.spec import MonthlySpec
from bayes_fertility.histories import Birth

_STRIDE = 36  # months of every open spell that are evaluated at once
MAX_CHILDREN = 80


@dataclass(frozen=True)
class Children:
    """What the model takes as given about a child."""

    female: float  # shares of children
    multiple: float
    death_ages: np.ndarray  # equally likely, for a child who dies before `death_before`
    pool: pd.DataFrame = field(default_factory=pd.DataFrame)  # covariates of its own, drawn by whole rows

    @property
    def twinning(self) -> float:
        """The share of deliveries that are of twins."""
        return self.multiple / (2 - self.multiple)


@dataclass(frozen=True)
class LifeProcess:
    """The model, with one set of parameters, acting on given women."""

    spec: MonthlySpec
    setting: Setting
    children: Children
    parameters: pd.Series
    effects: Mapping[str, np.ndarray]  # by equation, per woman

    def lives(self, rng: np.random.Generator, censored: bool = True) -> pd.DataFrame:
        """One row per child: `woman` (her position), `born`, `female`, `multiple`, `death_age`, covariates.

        If ``censored``, a death after `observed_until` is unseen, and moves nothing. Every woman draws the
        same random numbers for her n-th child whatever the parameters, so that scenarios stay comparable.
        """
        women = self.setting.women
        size, mother_born = len(women), women["mother_born"].to_numpy(int)
        end = women["observed_until"].to_numpy(int)
        inherited = self.spec.formulas["birth"].variables & OF_LATEST_CHILD
        spells = {name: np.full(size, WITHOUT_CHILD.get(name, 0.0)) for name in inherited}
        spells |= {"woman": np.arange(size), "latest": np.full(size, NEVER)}
        twin_due, before = np.zeros(size, dtype=bool), spells["latest"]
        past, birth, tables = Past(*np.zeros((3, 0), dtype=int)), None, []
        for _ in range(MAX_CHILDREN):
            waits, sexes, twins, fates, ages, picks = rng.random((6, size))[:, spells["woman"]]
            born = np.where(twin_due, spells["latest"], self._next_birth(past, spells, waits, ~twin_due))
            goes_on = born != NEVER
            child = {
                "woman": spells["woman"],
                "born": born,
                "female": sexes < self.children.female,
                "multiple": twin_due | (twins < self.children.twinning),
                "latest": np.where(twin_due, before, spells["latest"]),
                **{name: _picked(column.array, picks) for name, column in self.children.pool.items()},
            }
            child = {name: values[goes_on] for name, values in child.items()}
            woman, born, female = child["woman"], child["born"], child["female"]
            if birth is None:
                birth = Birth.first(mother_born[woman], born, female)
            else:
                birth = birth.take(goes_on).next(born, female)
            eta = self._predictor("mortality", past, {**birth, **child}, np.arange(len(woman)), born)
            age = _picked(self.children.death_ages, ages[goes_on])
            died = (fates[goes_on] < expit(eta)) & ((born + age <= end[woman]) | (not censored))
            birth = birth.with_death(died)
            tables.append(
                pd.DataFrame(child).drop(columns="latest").assign(death_age=np.where(died, age, np.nan))
            )
            table = pd.concat(tables, ignore_index=True)
            if not len(woman):
                return table.astype({"female": float, "multiple": float})
            past = Past(
                table["woman"].to_numpy(), table["born"].to_numpy(), table["death_age"].notna().to_numpy()
            )
            twin_due, before = child["multiple"] & ~twin_due[goes_on], child["latest"]
            spells = {name: child[name] if name in child else birth[name] for name in inherited}
            spells |= {"woman": woman, "latest": born}
        raise SpecError(
            f"{self.spec.name}: these parameters give a woman over {MAX_CHILDREN} children. Check them."
        )

    def _next_birth(
        self, past: Past, spells: Mapping[str, np.ndarray], waits: np.ndarray, waiting: np.ndarray
    ) -> np.ndarray:
        """The first month in which the chance of no birth yet falls below ``waits``; `NEVER` if none does."""
        women, woman = self.setting.women, spells["woman"]
        first_month = women["mother_born"].to_numpy(int)[woman] + 12 * self.spec.first_age
        start = np.maximum(first_month, spells["latest"] + self.spec.no_risk_months + 1)
        end = women["observed_until"].to_numpy(int)[woman]
        born, left = np.full(len(woman), NEVER), -np.log(waits)
        while len(open_ := np.flatnonzero(waiting & (born == NEVER) & (start <= end))):
            months = start[open_, None] + np.arange(_STRIDE)
            seen = months <= end[open_, None]
            hazard = np.zeros(months.shape)
            eta = self._predictor("birth", past, spells, np.repeat(open_, seen.sum(axis=1)), months[seen])
            hazard[seen] = np.logaddexp(0.0, eta)
            due = hazard.cumsum(axis=1) > left[open_, None]
            born[open_] = np.where(due[:, -1], start[open_] + due.argmax(axis=1), NEVER)
            left[open_] -= hazard.sum(axis=1)
            start = start + _STRIDE
        return born

    def _predictor(
        self, equation: str, past: Past, spells: Mapping[str, Any], spell: np.ndarray, month: np.ndarray
    ) -> np.ndarray:
        if not len(spell):
            return np.empty(0)
        formula = self.spec.formulas[equation]
        frame = Months(formula.variables, self.setting, past, spells, spell, month)
        eta = (
            formula.predict(self.parameters[equation], frame) + self.effects[equation][spells["woman"][spell]]
        )
        if np.isnan(eta).any():
            raise SpecError(f"{self.spec.name}: a term of {equation} has no value in some simulated months.")
        return eta


def _picked(values: Any, uniform: np.ndarray) -> Any:
    return values[(uniform * len(values)).astype(int)]
