"""Scenarios of the hazards family: each mother's births and her children's deaths, from her first birth."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import SpecError, suggest
from bayes_fertility.families.hazards.parts.histories import FollowedHistories
from bayes_fertility.families.hazards.parts.lives import NEVER, ChildTable
from bayes_fertility.families.hazards.parts.process import HazardProcess, Nature
from bayes_fertility.families.hazards.parts.rows import AFTER_DEATH
from bayes_fertility.families.hazards.spec import HazardsScenario, HazardsSpec
from bayes_fertility.families.scenarios import World
from bayes_fertility.histories import Data, Histories
from bayes_fertility.spec.formula import level_name
from bayes_fertility.spec.parameters import LEVELS
from bayes_fertility.spec.scenarios import BENCHMARK

ORDERS = 20  # the last birth order that is tabulated on its own


def simulator(spec: HazardsSpec, data: Data | None, tables: object, weighted: bool) -> "LivesSimulator":
    if not isinstance(data, Histories):
        raise SpecError(
            f"{spec.name} was fitted to a table of episodes, whose covariates don't follow from a history, "
            "so it has no scenarios. Fit birth histories to have them."
        )
    return LivesSimulator(FollowedHistories.as_fitted(spec, data), weighted)


def default_scenarios(spec: HazardsSpec) -> dict[str, dict[str, Any]]:
    """What a death does to births, and what longer intervals do to deaths, as far as the spec can say."""
    scenarios: dict[str, dict[str, Any]] = {BENCHMARK: {"horizon": "observed"}} if spec.rain_lags else {}
    if "birth" not in spec.equations:
        return scenarios
    if spec.formulas["birth"].variables & AFTER_DEATH:
        label = "Parents act as if no child died"
        scenarios["no-replacement"] = {"label": label, "replacement": False, "replacement_per": "benchmark"}
    for months in (24, 36):
        label = f"No birth within {months} months of the last"
        scenarios[f"spacing-{months}"] = {"label": label, "min_interval": months}
    return scenarios


class LivesSimulator:
    axis = "order"
    steps = range(1, ORDERS + 1)
    batch = 1
    repeats = 50
    exact = False

    def __init__(self, sample: FollowedHistories, weighted: bool) -> None:
        spec, mothers = sample.spec, sample.setting.mothers
        self.sample, self.structure = sample, spec.effect_structure
        self._nature = Nature.of(sample.setting, sample.children)
        self._weights = mothers["weight"].to_numpy(float) if weighted else np.ones(len(mothers))
        self.outcomes = {
            "mortality": f"Deaths before {spec.follow_children} months (% of births)",
            "mean_interval": "Mean interval (months)",
            "births": "Births per mother",
            "deaths": "Deaths per mother",
            "survivors": "Survivors per mother",
        }
        self.notices = ["Trends in time stop at the interview."] * bool(
            spec.variables & {"year", "years_ago"}
        )

    def women(self, scenario: HazardsScenario) -> pd.DataFrame:
        return self.sample.setting.mothers

    def tables(self, draws: pd.DataFrame) -> dict[str, pd.DataFrame]:
        return {}

    def problems(self, scenario: HazardsScenario, spec: HazardsSpec) -> list[str]:
        covariates, births = self.sample.setting.covariates, spec.formulas.get("birth")
        problems = []
        for name, value in scenario.set.items():
            if name not in covariates:
                problems.append(f'set: the model has no covariate "{name}"; {suggest(name, covariates)}')
            elif isinstance(column := covariates[name], pd.Categorical):
                if level_name(value) not in (levels := list(map(level_name, column.categories))):
                    problems.append(
                        f'set.{name}: there is no category "{value}"; {suggest(str(value), levels)}'
                    )
            elif isinstance(value, str):
                problems.append(f'set.{name}: takes a number, not "{value}"')
        if scenario.min_interval and births is None:
            problems.append("min_interval: the model has no birth equation, so its births can't be moved")
        if not scenario.replacement and not (births and births.variables & AFTER_DEATH):
            problems.append("replacement: no term of a birth equation depends on a death")
        if spec.rain_lags and scenario.horizon == "completed":
            problems.append('horizon: the rain after the interview is unknown, so it must be "observed"')
        return problems

    def run(self, worlds: Sequence[World], rng: np.random.Generator) -> np.ndarray:
        seeds = rng.integers(2**32, size=len(worlds[0].draws))
        return np.array(
            [
                [
                    self.tally(
                        self.lives(scenario, draws.iloc[i], seed, {name: x[i] for name, x in added.items()})
                    )
                    for i, seed in enumerate(seeds)
                ]
                for scenario, draws, added in worlds
            ]
        )

    def lives(
        self,
        scenario: HazardsScenario,
        parameters: pd.Series,
        seed: int,
        added: Mapping[str, np.ndarray] | None = None,
    ) -> ChildTable:
        """Each mother draws her own cluster effect too: expectations stay the same, with less noise."""
        setting, rng = self.sample.setting, np.random.default_rng(seed)
        loadings = np.hstack([self.structure.loadings(parameters, level) for level in LEVELS])
        effects = loadings @ rng.standard_normal((loadings.shape[1], len(self._weights)))
        for name, values in (added or {}).items():
            effects[self.structure.rows.index(name)] += values
        last_birth, last_death = (
            np.floor(setting.mother_born + 12 * scenario.max_age).astype(int) - 1,
            setting.end,
        )
        if scenario.horizon == "observed":
            last_birth = np.minimum(last_birth, setting.end)
        else:
            last_death = np.full_like(last_death, NEVER - 1)
        changed = {name: _constant(setting.covariates[name], value) for name, value in scenario.set.items()}
        covariates = {**setting.covariates, **changed}
        process = HazardProcess(
            replace(setting, covariates=covariates, year_stops=scenario.horizon == "completed"),
            self.sample.children,
            self._nature,
            parameters,
            dict(zip(self.structure.rows, effects, strict=True)),
            last_birth,
            last_death,
            scenario.min_interval,
            scenario.replacement,
        )
        return process.lives(rng)

    def tally(self, children: ChildTable) -> np.ndarray:
        """The axes are part, outcome and step. Mothers in odd and even positions form the two halves."""
        cell = children.mother % 2 * (ORDERS + 1) + np.minimum(children.order - 1, ORDERS)

        def total(values: Any) -> np.ndarray:
            halves = np.bincount(cell, self._weights[children.mother] * values, 2 * (ORDERS + 1)).reshape(
                2, -1
            )
            parts = np.vstack([halves.sum(axis=0), halves])
            return np.column_stack([parts.sum(axis=1), parts[:, :ORDERS]])

        births, deaths = total(1.0), total(children.died - children.born < self.sample.spec.follow_children)
        closes = ~children.first_born & (children.first_twin == np.arange(len(children)))
        months, mothers = total(np.where(closes, children.preceding_interval, 0.0)), births[:, 1:2]
        with np.errstate(invalid="ignore", divide="ignore"):
            per_mother = [count / mothers for count in (births, deaths, births - deaths)]
            outcomes = np.stack([100 * deaths / births, months / total(closes), *per_mother], axis=1)
        return np.where(births[:, None] > 0, outcomes, np.nan)


def _constant(column: Any, value: float | str) -> Any:
    if isinstance(column, pd.Categorical):
        code = list(map(level_name, column.categories)).index(level_name(value))
        return pd.Categorical.from_codes(np.full(len(column), code), column.categories)
    return np.full(len(column), value)
