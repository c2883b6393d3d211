"""Birth histories as the mothers, children, rows and outcomes of a `hazards` spec."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError, SpecError
from bayes_fertility.families.hazards.parts.lives import NEVER, ChildTable, HazardSetting
from bayes_fertility.families.hazards.parts.measurement import Reporting
from bayes_fertility.families.hazards.parts.outcomes import RowOutcomes
from bayes_fertility.families.hazards.parts.rows import (
    OWN,
    SURVIVORS,
    VARIABLES,
    HazardRows,
    birth_rows,
    death_rows,
)
from bayes_fertility.families.hazards.spec import GESTATION, OF_EPISODES, HazardsSpec
from bayes_fertility.families.rain import rain_of
from bayes_fertility.histories import Histories
from bayes_fertility.histories.missing import complete_cases
from bayes_fertility.histories.selection import leave_out
from bayes_fertility.spec.design import require_variables
from bayes_fertility.spec.expressions import column_values, is_text

OUTCOMES = frozenset({"born", "born_earliest", "born_latest", "death_age"})
NEED_SEX = SURVIVORS | {"female"}


@dataclass(frozen=True, eq=False)
class FollowedHistories:
    """The mothers whose variables are complete, under the spec less the terms that the data can't give."""

    spec: HazardsSpec
    data: Histories  # without childless women, so that its rows are the children
    setting: HazardSetting

    @classmethod
    def of(cls, spec: HazardsSpec, data: Histories, needs_twins: bool = True) -> Self:
        spec, data = _usable(spec, data)
        if needs_twins and "multiple" in spec.variables and not data.table["multiple"].any():
            spec, data = leave_out(spec, data, {"multiple": "the data has no multiple birth"})
        return cls.as_fitted(spec, data)

    @classmethod
    def as_fitted(cls, spec: HazardsSpec, data: Histories) -> Self:
        """From a `Problem`'s spec and data, or some of its mothers."""
        mothers, rain = data.mothers(), None
        if spec.rain_lags:
            rain, notices = rain_of(data, mothers, mothers["born"], spec.rain_lags)
            for notice in notices:
                data = data.with_notice(notice)
        return cls(spec, data, HazardSetting(spec, mothers, covariates_of(spec, data.table), rain))

    @cached_property
    def ages(self) -> np.ndarray:
        """Reported ages at death, in completed months."""
        return np.floor(self.data.table["death_age"].to_numpy(float))

    @cached_property
    def reporting(self) -> Reporting:
        return Reporting.of(self.spec, self.ages)

    @cached_property
    def death_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The first and the last month in which each child can have died; `NEVER` for the living."""
        born, end = self._dates("born"), self._dates("observed_until")
        low, high = (np.minimum(born + age, end) for age in self.reporting.bounds(self.ages))
        return np.nan_to_num(low, nan=NEVER).astype(int), np.nan_to_num(high, nan=NEVER).astype(int)

    @cached_property
    def children(self) -> ChildTable:
        """As a cause of later events, a death counts from the middle of the months in which it can lie."""
        table = self.data.table
        return ChildTable(
            mother=pd.factorize(table["mother"])[0],
            born=self._dates("born"),
            female=table["female"].to_numpy(float) if "female" in table else np.full(len(table), np.nan),
            multiple=table["multiple"].to_numpy(float),
            source=np.arange(len(table)),
            died=np.add(*self.death_bounds) // 2,
        )

    def _dates(self, column: str) -> np.ndarray:
        return np.floor(self.data.table[column].to_numpy(float)).astype(int)

    def rows(self, equation: str) -> tuple[HazardRows, RowOutcomes, list[str]]:
        """An equation's rows and outcomes, with notices."""
        return self._births() if equation == "birth" else self._deaths()

    def _births(self) -> tuple[HazardRows, RowOutcomes, list[str]]:
        """A spell runs to the last month in which its closing birth can lie, or to the interview."""
        children, latest = self.children, self.children.last_twins
        mother, closing = children.mother[latest], children.next_delivery[latest]
        columns = ("born_earliest", "born_latest") if self.spec.windows else ("born", "born")
        earliest, last = (np.where(closing < 0, NEVER, self._dates(name)[closing]) for name in columns)
        start, stop = children.born[latest] + GESTATION, np.minimum(last, self.setting.end[mother])
        rows = birth_rows(self.setting, children, latest, start, stop)
        riskless, vague = (closing >= 0) & (stop < start), stop > np.maximum(earliest, start)
        texts = {
            f"{riskless.sum():,} births came within {GESTATION - 1} months of another, where the model "
            "allows none. They have no birth term, but count in the history.": riskless.any(),
            f"{vague.sum():,} births with an uncertain date enter as the probability of the months in which "
            "they can lie.": vague.any(),
        }
        return rows, _outcomes(rows, mother, earliest, stop), [text for text in texts if texts[text]]

    def _deaths(self) -> tuple[HazardRows, RowOutcomes, list[str]]:
        children, follow = self.children, self.spec.follow_children
        low, high = self.death_bounds
        counted, last = self.ages < follow, children.born + follow - 1
        stop = np.minimum(np.where(counted, high, self.setting.end[children.mother]), last)
        rows = death_rows(self.setting, children, np.arange(len(children)), stop)
        vague, astride = counted & (high > low), (low <= last) & (high > last)
        (youngest, oldest), heaped = self.reporting.heap, vague & (self.ages == 12)
        texts = {
            f"Ages at death are in whole years from two on, so {(vague & ~heaped).sum():,} deaths enter as "
            "the probability of their year of age.": (vague & ~heaped).any(),
            f"Ages at death heap at 12 months, so those {heaped.sum():,} deaths enter as the probability of "
            f"{youngest} to {oldest} months.": heaped.any(),
            f"{astride.sum():,} deaths may have come on either side of follow_children = {follow}, and count "
            "on the side of their reported age. With 24, 36, 48 or 60 months none does.": astride.any(),
        }
        outcomes = _outcomes(rows, children.mother, np.where(counted, low, NEVER), stop)
        return rows, outcomes, [text for text in texts if texts[text]]


def _outcomes(rows: HazardRows, mother: np.ndarray, earliest: np.ndarray, stop: np.ndarray) -> RowOutcomes:
    """Each spell has an event from ``earliest`` to ``stop``, or none if that is no month at all."""
    survived = np.clip(earliest[rows.spell] - rows.first, 0, rows.months)
    event = (survived < rows.months) & (rows.first + rows.months > stop[rows.spell])
    return RowOutcomes(
        mother[rows.spell], survived.astype(float), (rows.months - survived).astype(float), event
    )


def covariates_of(spec: HazardsSpec, table: pd.DataFrame) -> dict[str, np.ndarray | pd.Categorical]:
    """The variables that come from the data's own columns."""
    names = sorted(spec.variables - OWN - set(spec.rain_lags))
    return {
        name: column_values(table[name].astype("category") if is_text(table[name]) else table[name])
        for name in names
    }


def _usable(spec: HazardsSpec, data: Histories) -> tuple[HazardsSpec, Histories]:
    if keys := spec.keys_set(OF_EPISODES):
        raise SpecError(
            f"{spec.name}: {' and '.join(keys)} can only be used with a table of episodes, and {data.source} "
            "holds birth histories. Take that out of the spec; [effects] gives mothers a normal effect."
        )
    data = data.with_columns(spec.variables - OWN).exclude(data.table["born"].isna(), "no birth")
    if data.table.empty:
        raise DataError(f"{data.source} has no birth, and mothers are followed from their first.")
    if spec.rain_lags and data.rain is None:
        spec, data = leave_out(spec, data, dict.fromkeys(spec.rain_lags, "no rain; give it with --rain"))
    elif data.rain is not None and not spec.rain_lags:
        data = data.with_notice("The rain is not used: no equation has a rain term.")
    require_own_variables(spec, data.source, set(data.available))
    needed = spec.variables - OWN | ({"female"} if spec.variables & NEED_SEX else set())
    return spec, complete_cases(
        data, needed | ({"region"} if spec.rain_lags else set()), spec.formulas.values()
    )


def require_own_variables(spec: HazardsSpec, source: str, columns: set[str]) -> None:
    """Each equation may use the data's ``columns``, the rain, and the variables that it defines."""
    problems = []
    for equation, formula in spec.formulas.items():
        own = ", ".join(sorted(VARIABLES[equation]))
        problems += [
            f'{equation} can\'t use "{name}", which is part of an outcome or of the other equation. Its own '
            f"variables are {own}"
            for name in sorted(formula.variables & (OUTCOMES | OWN - VARIABLES[equation]))
        ]
    if problems:
        raise SpecError.listing(source, problems)
    own_names = OWN if "female" in columns else OWN - NEED_SEX
    require_variables(source, spec.formulas, {*columns, *own_names, *spec.rain_lags} - OUTCOMES)
