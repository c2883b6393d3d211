"""The one simulator of birth histories, behind twins, replicates and counterfactuals.

From a mother's first birth it repeats three steps. The child dies if x'b + a + e > 0. She goes on if the
same holds in the continuation equation. The next child comes exp(x'b + a + sigma e) months later.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_fertility.errors import SpecError
from bayes_fertility.families.sequence.simulate_predictors import (
    CHANGING,
    Predictor,
    Seen,
    Terms,
    covariate_arrays,
    replaced,
    with_values,
)
from bayes_fertility.histories import Birth
from bayes_fertility.spec.scenarios import SequenceScenario, Value
from bayes_fertility.spec.sequence import SequenceSpec

SHORTEST_RECORDED = 7  # months; readers take a shorter interval for a mistake
IMAGINED = ("died", "female")  # seeing another value of these means seeing another history


class Errors(NamedTuple):
    """The random numbers of one birth order, for every row."""

    sex: np.ndarray
    mortality: np.ndarray
    continuation: np.ndarray
    interval: np.ndarray


class Noise:
    """Random numbers by birth order, drawn when first needed. Scenarios that share them differ by no chance."""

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


@dataclass(frozen=True)
class _View:
    """What some equations are shown in place of the truth."""

    values: Mapping[str, Value]
    covariates: Mapping[str, np.ndarray]

    def imagined(self, name: str, truth: np.ndarray) -> np.ndarray | Value:
        return self.values.get(name, truth)

    def seen(self, birth: Birth, rows: np.ndarray) -> Seen:
        seen = Seen(birth, self.covariates, rows)
        names = [name for name in self.values if name in CHANGING and name not in IMAGINED]
        seen.known = {name: replaced(rows, self.values[name], seen) for name in names}
        return seen


class Process:
    """A spec under a scenario, for given women.

    ``women`` has one row each: `mother_born`, `born` (her first birth), `observed_until` and the covariates.
    ``keys`` are the (equation, term) pairs that have a value, and ``female`` is the share of girls.
    """

    def __init__(
        self, spec: SequenceSpec, women: pd.DataFrame, keys: pd.Index, female: float, scenario: SequenceScenario
    ) -> None:
        self.spec, self.scenario = spec, scenario
        self.female = float(scenario.set.get("female", female))
        self._women = women = with_values(women, scenario.set)
        self._views = {"{}": _View({}, covariate_arrays(women))}
        self._view_of: dict[str, str] = {}
        self._terms: dict[str, Terms] = {}
        for equation, formula in spec.formulas.items():
            values = scenario.see.get(equation, {})
            shown = with_values(women, values)
            self._view_of[equation] = name = json.dumps(values, sort_keys=True)
            self._views.setdefault(name, _View(values, covariate_arrays(shown)))
            self._terms[equation] = Terms(formula, [term for eq, term in keys if eq == equation], shown)

    def last_month(self) -> np.ndarray:
        """The last month in which each woman may give birth."""
        age = min(self.scenario.max_age, self.spec.until_age or np.inf)
        last = self._women["mother_born"].to_numpy(float) + 12 * age
        if self.scenario.horizon == "observed":
            return np.minimum(last, self._women["observed_until"].to_numpy(float))
        return last

    def births(
        self, draws: pd.DataFrame, effects: Mapping[str, np.ndarray], noise: Noise, recorded: bool = False
    ) -> Iterator[Step]:
        """First births, then second births, and so on. ``effects`` are arrays of draws by mothers.

        A ``recorded`` history is one as a survey has it: intervals are rounded to whole months, and a death
        counts only once it has happened.
        """
        values = dict(zip(draws.columns, draws.to_numpy(float).T, strict=True))
        mothers = len(self._women)
        predictors = {
            equation: Predictor(
                terms,
                {term: value for (name, term), value in values.items() if name == equation},
                effects.get(equation, np.zeros((len(draws), mothers))),
            )
            for equation, terms in self._terms.items()
        }
        sigma = np.repeat(values["interval", "sigma"], mothers)
        last = np.tile(self.last_month(), len(draws))
        rows = np.arange(len(last))
        start = [np.tile(self._women[name].to_numpy(float), len(draws)) for name in ("mother_born", "born")]
        girl = noise[1].sex < self.female
        births = {name: Birth.first(*start, v.imagined("female", girl)) for name, v in self._views.items()}

        def predict(equation: str) -> np.ndarray:
            name = self._view_of[equation]
            if name not in seen:
                seen[name] = self._views[name].seen(births[name], rows)
            eta = predictors[equation](seen[name])
            if not np.isfinite(eta.sum()):
                raise SpecError(
                    f"{self.spec.name}: a term of the {equation} equation has no finite value at a simulated "
                    f"birth of order {order}. Look for a log of 0, or an interval before a first birth."
                )
            return eta

        for order in range(1, self.scenario.max_births + 1):
            errors = noise[order]
            seen: dict[str, Seen] = {}
            equation = "first_mortality" if order == 1 and "first_mortality" in predictors else "mortality"
            died = predict(equation) + errors.mortality[rows] > 0
            death_age = None
            if recorded:
                death_age = self._death_ages(died, last[rows] - births["{}"].born, noise.rng)
                died = ~np.isnan(death_age)
            births = {n: b.with_death(self._views[n].imagined("died", died)) for n, b in births.items()}
            # Only terms that need no death have been computed so far, and they still hold.
            seen = {n: Seen(births[n], s.covariates, rows, s.known) for n, s in seen.items()}
            stopped = np.zeros(len(rows), dtype=bool)
            if "continuation" in predictors:
                stopped = predict("continuation") + errors.continuation[rows] <= 0
            yield Step(rows, births["{}"], death_age, stopped)

            log_months = predict("interval") + sigma[rows] * errors.interval[rows]
            months = np.maximum(np.exp(np.minimum(log_months, 20.0)), self.scenario.min_interval)
            born = due = births["{}"].born + months
            if recorded:
                born = births["{}"].born + np.maximum(np.rint(months), SHORTEST_RECORDED)
            go_on = np.flatnonzero(~stopped & (np.maximum(born, due) <= last[rows]))
            if not len(go_on) or order == self.scenario.max_births:
                return
            rows, born = rows[go_on], born[go_on]
            girl = noise[order + 1].sex[rows] < self.female
            births = {
                name: birth.take(go_on).next(born, self._views[name].imagined("female", girl))
                for name, birth in births.items()
            }

    def _death_ages(self, dies: np.ndarray, followed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Completed months, or NaN for a child who is alive when observation ends.

        The model gives no age. The cube of a uniform number puts most deaths early, as they are.
        """
        age = np.floor(self.spec.death_before * rng.random(len(dies)) ** 3)
        return np.where(dies & (age <= followed), age, np.nan)
