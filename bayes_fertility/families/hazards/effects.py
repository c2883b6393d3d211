"""What follows from a hazards fit: hazard ratios, risks by interval, and what spacing and deaths do."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import SpecError
from bayes_fertility.families.added import NOTHING_ADDED, AddedTerms
from bayes_fertility.families.base import Derived, Problem
from bayes_fertility.families.hazards.parts.histories import FollowedHistories
from bayes_fertility.families.hazards.parts.lives import life_table
from bayes_fertility.families.hazards.parts.restricted import restricted_estimates
from bayes_fertility.families.hazards.parts.risks import StandardChildren, spread
from bayes_fertility.families.hazards.parts.rows import AFTER_DEATH, AFTER_NEXT_BIRTH
from bayes_fertility.families.hazards.predict import LivesSimulator
from bayes_fertility.families.hazards.spec import HazardsScenario, HazardsSpec
from bayes_fertility.families.spells.effects import ratio_table
from bayes_fertility.histories import Histories
from bayes_fertility.numerics import evenly

BANDS = {
    "under 18": (0, 18),
    "18-23": (18, 24),
    "24-35": (24, 36),
    "36-47": (36, 48),
    "48 or more": (48, np.inf),
}
CURVE = (12, 15, 18, 21, 24, 30, 36, 42, 48, 60, 72)
FOLLOWING = (12, 18, 24, 36)
SPACINGS = (24, 36)
_DRAWS = 200
_MOTHERS = 3000  # whose lives are simulated for the births that a death adds

Row = dict[str, Any]


def derive(
    problem: Problem, point: pd.Series, draws: pd.DataFrame, added: AddedTerms = NOTHING_ADDED
) -> Derived:
    spec, data = problem.spec, problem.data
    assert isinstance(spec, HazardsSpec)
    tables = {"ratios": ratio_table(point, draws, dict.fromkeys(spec.equations, "hazard ratio"))}
    if not isinstance(data, Histories):
        return Derived(tables=tables)
    found = _Findings(
        problem,
        FollowedHistories.as_fitted(spec, data),
        point,
        evenly(draws, _DRAWS),
        added.take(evenly(np.arange(len(draws)), _DRAWS)),
    )
    uses = spec.formulas["death"].variables if "death" in spec.equations else frozenset()
    uses = uses if uses and len(found.standard.rows) else frozenset()
    rows: dict[str, list[Row]] = {"spacing": []}
    if "preceding_interval" in uses and np.isfinite(found.standard.preceding).any():
        rows |= {"risks": list(found.by_band()), "risk_curve": list(found.curve())}
    if uses & AFTER_NEXT_BIRTH and spec.follow_children > FOLLOWING[0]:
        rows["next_birth"] = list(found.by_next_birth())
    notices = []
    if len(spec.equations) == 2 and spec.formulas["birth"].variables & AFTER_DEATH:
        try:
            rows["spacing"].append(found.replacement())
        except SpecError as error:
            notices.append(f"The births that a death adds were not simulated. {error}")
    if uses & {"preceding_interval", *AFTER_NEXT_BIRTH}:
        rows["spacing"] += found.averted()
    predicted = {name: pd.DataFrame(own) for name, own in rows.items() if own}
    if added and predicted and spec.effects.mother:
        notices.append("A model with added terms is not fitted again under simpler mother effects.")
    return Derived({}, tables | predicted, tuple(notices), [*predicted, *notices])


@dataclass(frozen=True, eq=False)
class _Findings:
    """Each figure at the estimate, under the restricted models, and over the draws, in that order."""

    problem: Problem
    sample: FollowedHistories
    point: pd.Series
    draws: pd.DataFrame
    added: AddedTerms

    @cached_property
    def weights(self) -> np.ndarray:
        mothers = self.problem.mothers
        return mothers["weight"].to_numpy(float) if "weight" in mothers else np.ones(len(mothers))

    @cached_property
    def restricted(self) -> dict[str, pd.Series]:
        return {} if self.added else restricted_estimates(self.problem, self.point)

    @cached_property
    def standard(self) -> StandardChildren:
        estimates = pd.DataFrame([self.point, *self.restricted.values()])
        parameters = pd.concat([estimates, self.draws[self.point.index]], ignore_index=True)
        added = self.added.at("death", self.sample.setting.mothers)
        added = np.vstack([added.mean(axis=0), added]) if "death" in self.added.terms else added
        return StandardChildren(self.sample, self.weights[self.sample.children.mother], parameters, added)

    @cached_property
    def ages(self) -> dict[str, int]:
        follow = self.sample.spec.follow_children
        names = {1: "neonatal", 12: "infant", 60: "under five"}
        return {
            names.get(age, f"under {age} months"): age for age in sorted({*names, follow}) if age <= follow
        }

    def figures(self, name: str, values: np.ndarray) -> Row:
        others, draws = np.split(values[1:], [len(self.restricted)])
        lower, upper = np.quantile(draws, [0.025, 0.975]) if len(draws) else (np.nan, np.nan)
        return {
            name: values[0],
            "lower": lower,
            "upper": upper,
            **dict(zip(self.restricted, others, strict=True)),
        }

    def _later_born(self, preceding: Any) -> np.ndarray:
        later = np.isfinite(self.standard.preceding)
        return 1000 * self.standard.risks(list(self.ages.values()), preceding, who=later)

    def by_band(self) -> Iterator[Row]:
        """Raw risks are a life table's, at the reported ages. Adjusted ones give all a band's intervals."""
        children, reported = self.sample.children, self.sample.ages
        dead, weights = np.isfinite(reported), self.weights[children.mother]
        ages = np.where(dead, reported, self.sample.setting.end[children.mother] - children.born).astype(int)
        bands = {}
        for band, (low, high) in BANDS.items():
            own = (children.preceding_interval >= low) & (children.preceding_interval < high)
            if weights[own].sum() > 0:
                shares = spread(int(np.isfinite(self.standard.preceding).sum()))
                intervals = np.quantile(
                    children.preceding_interval[own], shares, weights=weights[own], method="inverted_cdf"
                )
                alive = np.cumprod(1 - life_table(ages[own], dead[own], weights[own]))
                bands[band] = (int(own.sum()), alive, self._later_born(intervals))
        for i, (risk, age) in enumerate(self.ages.items()):
            for band, (count, alive, adjusted) in bands.items():
                raw = 1000 * (1 - alive[age - 1]) if age <= len(alive) else np.nan
                row = {"risk": risk, "preceding_interval": band, "children": count, "raw": raw}
                yield row | self.figures("adjusted", adjusted[:, i])

    def curve(self) -> Iterator[Row]:
        adjusted = {months: self._later_born(months) for months in CURVE}
        for i, risk in enumerate(self.ages):
            for months, values in adjusted.items():
                yield {"risk": risk, "preceding_interval": months} | self.figures("adjusted", values[:, i])

    def by_next_birth(self) -> Iterator[Row]:
        """The risk from the first birthday on, of the children who reach it."""
        follow = self.sample.spec.follow_children
        for months in [*(months for months in FOLLOWING if months < follow), follow]:
            infant, later = self.standard.risks([FOLLOWING[0], follow], following=months).T
            label = f"after {months} months" if months < follow else f"none within {follow} months"
            yield {"next_birth": label} | self.figures("risk", 1000 * (later - infant) / (1 - infant))

    def averted(self) -> Iterator[Row]:
        """The same children, with every shorter interval before or after them lengthened."""
        standard, ages = self.standard, [self.sample.spec.follow_children]
        usual = standard.risks(ages)[:, 0]
        for months in SPACINGS:
            spaced = standard.risks(
                ages, *(np.maximum(x, months) for x in (standard.preceding, standard.following))
            )
            label = f"deaths averted if no interval were under {months} months, %"
            yield {"quantity": label} | self.figures("estimate", 100 * (1 - spaced[:, 0] / usual))

    def replacement(self) -> Row:
        """Whole lives cost too much to simulate for every draw, so this has no interval."""
        spec, data = self.sample.spec, self.sample.data
        picked = evenly(self.sample.setting.mothers["mother"].to_numpy(), _MOTHERS)
        some = FollowedHistories.as_fitted(
            spec, data.with_table(data.table[data.table["mother"].isin(picked)])
        )
        simulator = LivesSimulator(some, "weight" in self.problem.mothers)
        horizon: Any = "observed" if spec.rain_lags else "completed"
        worlds = [HazardsScenario(replacement=replaces, horizon=horizon) for replaces in (True, False)]
        outcomes, values = list(simulator.outcomes), []
        added = {name: term.at(some.setting.mothers)[0] for name, term in self.added.at_mean().terms.items()}
        for parameters in [self.point, *self.restricted.values()]:
            usual, without = (
                simulator.tally(simulator.lives(w, parameters, 0, added))[0, :, 0] for w in worlds
            )
            with np.errstate(invalid="ignore", divide="ignore"):
                values.append((usual - without)[outcomes.index("births")] / usual[outcomes.index("deaths")])
        return {"quantity": "births added per death"} | self.figures("estimate", np.array(values))
