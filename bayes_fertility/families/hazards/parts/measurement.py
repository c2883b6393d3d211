"""Ages at death that stand for a range of months: whole years, and the heap at twelve months."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import bdtrc

from bayes_fertility.families.hazards.spec import HazardsSpec

_BY_CHANCE = 1e-3  # a pattern that exact ages would give more often than this is not corrected
_WHOLE_FROM = 24


@dataclass(frozen=True)
class Reporting:
    """How a data set reports ages at death. It is told from the ages, so exact ones stay exact."""

    whole_years: bool = False  # from two years on, an age is rounded down to whole years
    heap: tuple[int, int] = (12, 12)  # the ages that may be reported as 12 months
    heaped: float = 0.0  # the share of them that are

    @classmethod
    def of(cls, spec: HazardsSpec, ages: np.ndarray) -> Self:
        """``ages`` are in completed months, and NaN for the living."""
        if not spec.windows:
            return cls()
        older = ages[ages >= _WHOLE_FROM]
        whole = int((older % 12 == 0).sum())
        whole_years = bool(whole > len(older) / 2 and bdtrc(whole - 1, len(older), 1 / 8) < _BY_CHANCE)
        at, beside = int((ages == 12).sum()), int(np.isin(ages, (11, 13)).sum())
        if at <= beside or bdtrc(at - 1, at + beside, 1 / 3) > _BY_CHANCE:
            return cls(whole_years)
        low, high = spec.heaped_deaths
        return cls(whole_years, (low, high), (at - beside / 2) / ((ages >= low) & (ages <= high)).sum())

    def bounds(self, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest age that each reported age stands for."""
        whole = self.whole_years & (ages >= _WHOLE_FROM) & (ages % 12 == 0)
        low, high = self.heap
        return np.where(ages == 12, low, ages), np.where(ages == 12, high, ages + 11 * whole)

    def reported(self, ages: np.ndarray, oldest: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """True ages as this data would report them. ``oldest`` is each child's age at the interview."""
        low, high = self.heap
        heaped = (ages >= low) & (ages <= high) & (oldest >= 12) & (rng.random(len(ages)) < self.heaped)
        return np.where(heaped, 12, np.where(self.whole_years & (ages >= _WHOLE_FROM), ages // 12 * 12, ages))
