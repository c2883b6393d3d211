"""Scenarios of a model with added terms, which each woman carries beside her random effects."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import SpecError
from bayes_fertility.families.added import AddedTerm, AddedTerms, named, with_intercepts
from bayes_fertility.families.scenarios import Simulator, World
from bayes_fertility.spec import Spec
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.scenarios import BENCHMARK, Scenario, Value


class WithAddedTerms:
    """A family's `Simulator`, and the terms. The index of any draws has their positions in the fit."""

    def __init__(self, simulator: Simulator, added: AddedTerms, spec: Spec) -> None:
        self._simulator, self._added, self._spec = simulator, added, spec
        self.axis, self.batch, self.repeats = simulator.axis, simulator.batch, simulator.repeats
        self.exact, self.structure = simulator.exact, simulator.structure
        self.outcomes, self.steps = simulator.outcomes, simulator.steps
        self._benchmark = spec.scenarios.get(BENCHMARK) or _kind_of_scenario(spec)()

    @property
    def notices(self) -> list[str]:
        women, notices = self.women(self._benchmark), list(self._simulator.notices)
        for name, term in self._added.terms.items():
            text = f"The model adds to {name} a term that {term.in_words()}."
            if len(named(women, term.columns)) < len(term.columns) or not term.knows(women).any():
                text += " The women are alike, so all have its mean, and its spread is not simulated."
            elif unknown := int((~term.knows(women)).sum()):
                text += f" The fit has no value of it for {unknown:,} women, who get its mean."
            notices.append(text)
        return notices

    def women(self, scenario: Scenario) -> pd.DataFrame:
        """A cohort has the typical values of the columns that only the terms use."""
        women, typical = self._simulator.women(scenario), self._added.typical(at_means=True)
        return women.assign(**{name: value for name, value in typical.items() if name not in women})

    def problems(self, scenario: Scenario, spec: Spec) -> list[str]:
        if problems := self._simulator.problems(self._of_spec(scenario), spec):
            return problems
        women = self.women(scenario)
        for name, term in self._added.terms.items():
            layers = _layers(scenario, name)
            names = [column for values in layers for column in values if column in women]
            try:
                reason = term.obstacle(women, _changed(women, layers, term), names)
            except SpecError as error:
                reason = str(error)
            if reason:
                problems.append(
                    f"set: the term that the model adds to {name} {reason}; set other values, or write the "
                    "term in the spec's formula"
                )
        return problems

    def run(self, worlds: Sequence[World], rng: np.random.Generator) -> np.ndarray:
        own = [World(self._of_spec(s), draws, self._values(s, draws)) for s, draws, _ in worlds]
        return self._simulator.run(own, rng)

    def tables(self, draws: pd.DataFrame) -> Mapping[str, pd.DataFrame]:
        """A simulator's further tables are of one woman."""
        shifts = {name: values[:, 0] for name, values in self._values(self._benchmark, draws).items()}
        return self._simulator.tables(with_intercepts(draws, shifts))

    def _values(self, scenario: Scenario, draws: pd.DataFrame) -> dict[str, np.ndarray]:
        women, terms = self.women(scenario), self._added.take(draws.index).terms
        return {name: term.at(_changed(women, _layers(scenario, name), term)) for name, term in terms.items()}

    def _of_spec(self, scenario: Scenario) -> Scenario:
        """Less the columns that only the terms use."""
        spec, keys = self._spec, dict(scenario)
        only = set(self._added.columns) - spec.variables - ({"region"} if spec.rain_lags else set())
        update: dict[str, Any] = {"set": {k: value for k, value in keys["set"].items() if k not in only}}
        for name, term in self._added.terms.items():
            if name in keys.get("see", {}):
                only = set(term.columns) - spec.formulas[name].variables
                seen = {k: value for k, value in keys["see"][name].items() if k not in only}
                update["see"] = update.get("see", keys["see"]) | {name: seen}
        return scenario.model_copy(update=update)


def _kind_of_scenario(spec: Spec) -> type[Scenario]:
    return type(spec.changed(scenarios={BENCHMARK: {}}).scenarios[BENCHMARK])


def _layers(scenario: Scenario, equation: str) -> list[Mapping[str, Value]]:
    """What the scenario sets, and then what it shows to one equation."""
    keys = dict(scenario)
    return [keys["set"], keys.get("see", {}).get(equation, {})]


def _changed(women: pd.DataFrame, layers: Sequence[Mapping[str, Value]], term: AddedTerm) -> pd.DataFrame:
    """Text is an expression where the column has numbers, and else a category."""
    for values in layers:
        new: dict[str, Any] = {name: value for name, value in values.items() if name in women}
        for name, value in new.items():
            if isinstance(value, str) and pd.api.types.is_numeric_dtype(women[name]):
                numbers = women.select_dtypes(["number", "bool"]).columns
                if not (unknown := Expression(value).variables.difference(numbers)):
                    new[name] = Expression(value).evaluate(women)
                elif name in term.columns:
                    raise SpecError(f'needs a number for {name}, and "{min(unknown)}" is unknown')
        women = women.assign(**new)
    return women
