"""The one simulator of birth histories, behind simulated data, replicates and counterfactuals.

From a mother's first birth it repeats three steps. The child dies if x'b + a + e > 0. She goes on if the
same holds in the continuation equation. The next child comes exp(x'b + a + sigma e) months later.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_fertility.errors import SpecError
from bayes_fertility.families.sequence.parts.predictors import (
    CHANGING,
    Predictor,
    Seen,
    Terms,
    covariate_arrays,
    replaced,
    with_values,
)
from bayes_fertility.families.sequence.spec import SequenceScenario, SequenceSpec
from bayes_fertility.histories import Birth
from bayes_fertility.histories.variables import AFTER_DEATH, NEED_SEX
from bayes_fertility.spec.scenarios import Value

SHORTEST_RECORDED = 7  # months; readers take a shorter interval for a mistake
# Seeing another value of `died` or `female` means seeing another history, in which these differ too.
FOLLOW_FROM = {"died": AFTER_DEATH | {"previous_died", "second_previous_died"}, "female": NEED_SEX}


class Errors(NamedTuple):
    """The random numbers of one birth order, for every row."""

    sex: np.ndarray
    mortality: np.ndarray
    continuation: np.ndarray
    interval: np.ndarray


class Noise:
    """Random numbers by birth order, drawn when first needed and then shared by all scenarios."""

    def __init__(self, rows: int, logistic: bool, rng: np.random.Generator) -> None:
        self.rows, self.rng, self._logistic = rows, rng, logistic
        self._orders: list[Errors] = []

    def __getitem__(self, order: int) -> Errors:
        while len(self._orders) < order:
            normal = self.rng.standard_normal((3, self.rows), dtype=np.float32)
            mortality = self.rng.logistic(size=self.rows) if self._logistic else normal[2]
            self._orders.append(Errors(self.rng.random(self.rows, dtype=np.float32), mortality, *normal[:2]))
        return self._orders[order - 1]


class Step(NamedTuple):
    """All births of one order."""

    rows: np.ndarray  # draw * mothers + mother, rising
    birth: Birth
    death_age: np.ndarray | None  # only in a recorded history
    stopped: np.ndarray  # she decides to have no more children


class _View:
    """The women and their histories, as they are shown to some equations."""

    def __init__(self, women: pd.DataFrame, values: Mapping[str, Value]) -> None:
        self.values = values
        self.women = with_values(women, values)
        self.covariates = covariate_arrays(self.women)
        self.altered = frozenset(values).union(*(FOLLOW_FROM.get(name, ()) for name in values))

    def seen(self, birth: Birth, rows: np.ndarray, truth: Seen | None) -> Seen:
        seen = Seen(birth, self.covariates, rows, truth, self.altered)
        names = [name for name in self.values if name in CHANGING and name not in FOLLOW_FROM]
        seen.known |= {name: replaced(rows, self.values[name], seen) for name in names}
        return seen


class _Histories:
    """The rows that are left, at their latest birth: the true history first, then one for each other view."""

    def __init__(
        self,
        views: list[_View],
        mother_born: np.ndarray,
        born: np.ndarray,
        girl: np.ndarray,
        whole_years: bool,
    ) -> None:
        self._views = views
        self._arrive(
            np.arange(len(born)),
            [Birth.first(mother_born, born, v.values.get("female", girl), whole_years) for v in views],
        )

    def _arrive(self, rows: np.ndarray, births: list[Birth]) -> None:
        self.rows, self._births = rows, births
        self._seen: dict[int, Seen] = {}

    @property
    def birth(self) -> Birth:
        return self._births[0]

    def seen(self, view: int) -> Seen:
        if view not in self._seen:
            truth = self.seen(0) if view else None
            self._seen[view] = self._views[view].seen(self._births[view], self.rows, truth)
        return self._seen[view]

    def settle(self, died: np.ndarray) -> None:
        """Record the deaths. What has been computed so far needed none, so it still holds."""
        pairs = zip(self._views, self._births, strict=True)
        self._births = [birth.with_death(view.values.get("died", died)) for view, birth in pairs]
        for view, seen in self._seen.items():
            seen.birth = self._births[view]

    def advance(self, go_on: np.ndarray, born: np.ndarray, girl: np.ndarray) -> None:
        pairs = zip(self._views, self._births, strict=True)
        self._arrive(
            self.rows[go_on], [b.take(go_on).next(born, v.values.get("female", girl)) for v, b in pairs]
        )


class HistoryProcess:
    """A spec under a scenario, for given women.

    ``women`` has one row each: `mother_born`, `born` (her first birth), `observed_until` and the covariates.
    ``keys`` are the (equation, term) pairs that have a value, and ``female`` is the share of girls.
    """

    def __init__(
        self,
        spec: SequenceSpec,
        women: pd.DataFrame,
        keys: pd.Index,
        female: float,
        scenario: SequenceScenario,
    ) -> None:
        self.spec, self.scenario = spec, scenario
        self.female = float(scenario.set.get("female", female))
        women = with_values(women, scenario.set)
        shown: list[Mapping[str, Value]] = [{}]
        for values in scenario.see.values():
            if values not in shown:
                shown.append(values)
        self._views = [_View(women, values) for values in shown]
        self._view_of = {name: shown.index(scenario.see.get(name, {})) for name in spec.equations}
        self._terms = {
            name: Terms(
                formula, [key[1] for key in keys if key[0] == name], self._views[self._view_of[name]].women
            )
            for name, formula in spec.formulas.items()
        }
        self._start = [women[name].to_numpy(float) for name in ("mother_born", "born")]
        # The last month in which each woman may give birth.
        self.last_month = self._start[0] + 12 * min(scenario.max_age, spec.until_age or np.inf)
        if scenario.horizon == "observed":
            self.last_month = np.minimum(self.last_month, women["observed_until"].to_numpy(float))

    def births(
        self, draws: pd.DataFrame, effects: Mapping[str, np.ndarray], noise: Noise, recorded: bool = False
    ) -> Iterator[Step]:
        """First births, then second births, and so on. ``effects`` are arrays of draws by mothers.

        A ``recorded`` history is one as a survey has it: intervals are rounded to whole months, and a death
        counts only once it has happened.
        """
        values = dict(zip(draws.columns, draws.to_numpy(float).T, strict=True))
        predictors = {
            name: Predictor(terms, {key[1]: values[key] for key in values if key[0] == name}, effects[name])
            for name, terms in self._terms.items()
        }
        sigma = np.repeat(values["interval", "sigma"], len(self.last_month))
        mother_born, born, last = (np.tile(dates, len(draws)) for dates in (*self._start, self.last_month))
        now = _Histories(self._views, mother_born, born, noise[1].sex < self.female, self.spec.whole_years)

        def predict(equation: str) -> np.ndarray:
            eta = predictors[equation](now.seen(self._view_of[equation]))
            if not np.isfinite(eta.sum()):
                raise SpecError(
                    f"{self.spec.name}: a term of the {equation} equation has no finite value at a simulated "
                    f"birth of order {order}. Look for a log of 0, or an interval before a first birth."
                )
            return eta

        for order in range(1, self.scenario.max_births + 1):
            rows, errors, death_age = now.rows, noise[order], None
            died = predict("first_mortality" if order == 1 else "mortality") + errors.mortality[rows] > 0
            if recorded:
                death_age = self._death_ages(died, last[rows] - now.birth.born, noise.rng)
                died = ~np.isnan(death_age)
            now.settle(died)
            stopped = np.zeros(len(rows), dtype=bool)
            if "continuation" in predictors:
                stopped = predict("continuation") + errors.continuation[rows] <= 0
            yield Step(rows, now.birth, death_age, stopped)

            with np.errstate(over="ignore"):
                months = np.exp(predict("interval") + sigma[rows] * errors.interval[rows])
            born = due = now.birth.born + np.maximum(months, self.scenario.min_interval)
            if recorded:
                born = np.maximum(np.rint(due), now.birth.born + SHORTEST_RECORDED)
                due = np.maximum(due, born)
            go_on = np.flatnonzero(~stopped & (due <= last[rows]))
            if not len(go_on) or order == self.scenario.max_births:
                return
            now.advance(go_on, born[go_on], noise[order + 1].sex[rows[go_on]] < self.female)

    def _death_ages(self, dies: np.ndarray, followed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Completed months, or NaN for a child who is alive when observation ends.

        The model gives no age. The cube of a uniform number puts most deaths early, as they are.
        """
        age = np.floor(self.spec.death_before * rng.random(len(dies)) ** 3)
        return np.where(dies & (age <= followed), age, np.nan)
