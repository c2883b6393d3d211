"""Scenarios of the sequence family: each mother's history, from her covariates and first birth onward."""

import threading
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import SpecError, suggest
from bayes_fertility.families.scenarios import World
from bayes_fertility.families.sequence.parts.predictors import CHANGING
from bayes_fertility.families.sequence.parts.process import FOLLOW_FROM, HistoryProcess, Noise
from bayes_fertility.families.sequence.parts.tally import ORDERS, OUTCOMES, Tally
from bayes_fertility.families.sequence.simulate import first_births, require_simulable, share_of_girls
from bayes_fertility.families.sequence.spec import SequenceScenario, SequenceSpec
from bayes_fertility.histories import Histories
from bayes_fertility.histories.variables import AFTER_DEATH
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.parameters import LEVELS
from bayes_fertility.spec.scenarios import Value

ROWS = 120_000  # mothers times draws in one batch: enough to hide Python's overhead


def default_scenarios(spec: SequenceSpec) -> dict[str, dict[str, Any]]:
    """The papers' questions, as far as the spec's equations raise them."""
    dynamic = [name for name, formula in spec.formulas.items() if formula.variables & FOLLOW_FROM["died"]]
    scenarios: dict[str, dict[str, Any]] = {}
    if see := {name: {"died": 0} for name in ("interval", "continuation") if name in dynamic}:
        label = "Parents act as if no child died"
        scenarios["no-replacement"] = {"label": label, "see": see, "replacement_per": "benchmark"}
    if "mortality" in dynamic:
        label = "A death doesn't affect the next child's risk"
        scenarios["no-scarring"] = {"label": label, "see": {"mortality": {"died": 0}}}
    return scenarios | {"spacing-24": {"label": "No birth within 24 months of the last", "min_interval": 24}}


class HistorySimulator:
    outcomes = OUTCOMES
    axis = "order"
    steps = range(ORDERS + 1)
    repeats = 200
    exact = False

    def __init__(
        self, spec: SequenceSpec, data: Histories, tables: Mapping[str, Any], weighted: bool
    ) -> None:
        self.spec, self.structure = spec, spec.effect_structure
        self._women, self.female = first_births(data), share_of_girls(data)
        self.weights = self._women["weight"].to_numpy(float) if weighted else np.ones(len(self._women))
        self.batch = int(np.clip(ROWS // len(self._women), 1, 25))
        require_simulable(spec, self._women)
        per_mother = data.table.groupby("mother", observed=True)
        self.notices = [
            f'"{name}" differs between a mother\'s births. Every simulated birth has the value of her first.'
            for name in sorted(spec.variables - CHANGING)
            if per_mother[name].nunique().max() > 1
        ]
        self._processes: dict[str, HistoryProcess] = {}
        self._lock = threading.Lock()

    def women(self, scenario: SequenceScenario) -> pd.DataFrame:
        return self._women

    def tables(self, draws: pd.DataFrame) -> dict[str, pd.DataFrame]:
        return {}

    def run(self, worlds: Sequence[World], rng: np.random.Generator) -> np.ndarray:
        """Each mother draws her own cluster effect too: expectations stay the same, with less noise."""
        count, mothers = len(worlds[0].draws), len(self._women)
        factors = rng.standard_normal((count, len(LEVELS) * len(self.structure.equations), mothers))
        noise = Noise(count * mothers, self.spec.mortality_errors == "logit", rng)
        results = []
        for scenario, draws, added in worlds:
            rows = [dict(zip(draws.columns, row, strict=True)) for row in draws.to_numpy()]
            loadings = [np.hstack([self.structure.loadings(row, level) for level in LEVELS]) for row in rows]
            effects = dict(
                zip(self.structure.rows, (np.array(loadings) @ factors).swapaxes(0, 1), strict=True)
            )
            effects |= {name: effects[name] + values for name, values in added.items()}
            tally = Tally(count, self.weights)
            for step in self._process(scenario, draws.columns).births(draws, effects, noise):
                tally.add(step)
            results.append(tally.outcomes())
        return np.array(results)

    def _process(self, scenario: SequenceScenario, keys: pd.Index) -> HistoryProcess:
        name = scenario.model_dump_json(include={"see", "set", "min_interval", *scenario.SETTINGS})
        with self._lock:
            if name not in self._processes:
                self._processes[name] = HistoryProcess(self.spec, self._women, keys, self.female, scenario)
            return self._processes[name]

    def problems(self, scenario: SequenceScenario, spec: SequenceSpec) -> list[str]:
        problems = []
        for equation, values in scenario.see.items():
            if equation not in spec.equations:
                problems.append(
                    f'see: the model has no equation "{equation}"; {suggest(equation, spec.equations)}'
                )
                continue
            used = spec.formulas[equation].variables
            used |= {name for name in FOLLOW_FROM if used & FOLLOW_FROM[name]}
            known = CHANGING - AFTER_DEATH if "mortality" in equation else CHANGING
            for name, value in values.items():
                if name not in used:
                    problems.append(
                        f'see: {equation} doesn\'t depend on "{name}"; {suggest(name, sorted(used))}'
                    )
                elif fault := self._fault(name, value, known if name in CHANGING else frozenset()):
                    problems.append(f"see.{equation}.{name}: {fault}")
        settable = sorted(spec.variables - CHANGING | {"female"})
        for name, value in scenario.set.items():
            if name in CHANGING and name != "female":
                problems.append(
                    f'set: "{name}" follows from the history; use `see` to show an equation another value'
                )
            elif name not in settable:
                problems.append(f'set: the model has no covariate "{name}"; {suggest(name, settable)}')
            elif fault := self._fault(name, value, frozenset()):
                problems.append(f"set.{name}: {fault}")
        return problems

    def _fault(self, name: str, value: Value, changing: frozenset[str]) -> str | None:
        """Why a variable can't take a value. An expression may use covariates and the ``changing`` names."""
        if name in FOLLOW_FROM:
            return None if value in (0, 1) else f"must be 0 or 1, not {value!r}"
        if name not in CHANGING and name not in self._women:
            return None  # the data lacks it, so the fitted model does
        if name not in CHANGING and not pd.api.types.is_numeric_dtype(self._women[name]):
            levels = list(self._women[name].dropna().unique())
            return (
                None if value in levels else f'there is no category "{value}"; {suggest(str(value), levels)}'
            )
        try:
            needed = Expression(value).variables if isinstance(value, str) else frozenset()
        except SpecError as error:
            return str(error)
        known = changing | (set(self._women.select_dtypes(["number", "bool"])) - CHANGING)
        unknown = min(needed - known, default=None)
        return (
            unknown
            and f'it takes a number or an expression, and "{unknown}" is unknown; {suggest(unknown, known)}'
        )


simulator = HistorySimulator
