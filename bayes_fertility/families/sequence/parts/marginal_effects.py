"""Marginal effects for a benchmark child, and the split of the persistence of deaths among siblings.

The benchmark is that of Bhalotra and van Soest (2006, section 5.1): a child of a given birth order, with
mother and cluster effects of zero, every category at its reference and every dummy at 0, and the other
terms at their means among children of that order. A square stands at its own mean, not at the square of the
mean: only that reading gives the 70.3% of their Table 3. Results are in percentage points.
The child is in no particular group of a group term.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayes_fertility.families.added import NOTHING_ADDED, AddedTerm, AddedTerms
from bayes_fertility.families.sequence.spec import SequenceSpec
from bayes_fertility.spec.formula import Column
from bayes_fertility.spec.groups import AVERAGE_GROUP
from bayes_fertility.spec.parameters import Key

INTERVAL, LOG_INTERVAL = "preceding_interval", "log(preceding_interval)"
_BY_SLOPE = {"order", "surviving_boys", "surviving_girls", "no_boys", "no_girls"}  # even if only 0 or 1
_SMALL_STEP = 1e-3


@dataclass(frozen=True)
class Benchmark:
    """One equation at the benchmark child, over draws of its coefficients."""

    columns: dict[str, Column]
    coefficients: np.ndarray  # draws by columns
    errors: Any  # the distribution of the equation's error
    child: dict[str, Any]
    switches: dict[str, dict[str, Any]]  # by dummy or category: the values that switch it on
    steps: dict[str, float]  # by other variable: the half-width of a central difference
    shift: np.ndarray | float = 0.0  # added to the predictor
    added: AddedTerm | None = None  # by a user's model

    def predictor(self, changes: dict[str, Any] | None = None) -> np.ndarray:
        frame = {name: np.array([value]) for name, value in (self.child | (changes or {})).items()}
        row = [np.ravel(column.evaluate(frame))[0] for column in self.columns.values()]
        return self.coefficients @ row + self.shift + self._added(changes or {})

    def _added(self, changes: dict[str, Any]) -> np.ndarray | float:
        """NaN if the term can't follow the changes."""
        if self.added is None:
            return 0.0
        before, after = (pd.DataFrame(child, index=[0]) for child in (self.child, self.child | changes))
        return np.nan if self.added.obstacle(before, after, changes) else self.added.at(after)[:, 0]

    def among(self, peers: pd.DataFrame) -> "Benchmark":
        """The same child, with each term in the averaged variables at its own mean over ``peers``."""
        frame = {name: np.array([value]) for name, value in self.child.items()}
        gaps = [
            np.nanmean(column.evaluate(peers)) - np.ravel(column.evaluate(frame))[0]
            if column.variables and column.variables <= set(self.steps)
            else 0.0
            for column in self.columns.values()
        ]
        return replace(self, shift=self.coefficients @ gaps)

    def probability(self, changes: dict[str, Any] | None = None) -> np.ndarray:
        return 100 * self.errors.cdf(self.predictor(changes))

    def switch(self, name: str) -> np.ndarray:
        return self.probability(self.switches[name]) - self.probability()

    def slope(self, name: str) -> np.ndarray:
        """The error's density times the predictor's slope; for the interval, per unit of its log."""
        step, value = self.steps[name], self.child[name]
        up, down = (value * np.exp(h) if name == INTERVAL else value + h for h in (step, -step))
        with np.errstate(all="ignore"):
            slope = (self.predictor({name: up}) - self.predictor({name: down})) / (2 * step)
        return 100 * self.errors.pdf(self.predictor()) * slope


def benchmark(
    spec: SequenceSpec,
    equation: str,
    births: pd.DataFrame,
    draws: pd.DataFrame,
    order: int,
    added: AddedTerms = NOTHING_ADDED,
) -> Benchmark:
    formula = spec.formulas[equation]
    columns = formula.columns(draws[equation].columns)
    peers = births[births["order"] == min(order, births["order"].max())]
    child, switches = _categories(columns, births)
    child |= dict.fromkeys(formula.variables - formula.covariates, AVERAGE_GROUP)
    steps = {}
    term = added.terms.get(equation)
    if term is not None:  # it has no slope in the key of a table
        child = {
            name: value for name, value in term.typical.items() if term.keys and name not in formula.variables
        } | child
    for name in sorted(formula.variables.union(term.means if term else ()) - set(child)):
        values = births[name].dropna()
        if not pd.api.types.is_numeric_dtype(values):
            child[name] = values.mode().iloc[0]
        elif values.isin([0, 1]).all() and name not in _BY_SLOPE:
            child[name], switches[name] = 0.0, {name: 1.0}
        elif name == INTERVAL:
            child[name], steps[name] = np.exp(np.log(peers[name]).mean()), _SMALL_STEP
        else:
            # A count moves by one, so that a step such as I(surviving_boys > 0) is not missed or magnified.
            child[name], steps[name] = peers[name].mean(), 0.5 if (values % 1 == 0).all() else _SMALL_STEP
    child["order"] = peers["order"].iloc[0]
    logit = equation == "mortality" and spec.mortality_errors == "logit"
    coefficients = draws[equation][list(columns)].to_numpy()
    errors = stats.logistic if logit else stats.norm
    return Benchmark(columns, coefficients, errors, child, switches, steps, added=term).among(peers)


def _categories(columns: dict[str, Column], births: pd.DataFrame) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables of each categorical factor at its reference and at each level, from a birth with it."""
    levels: dict[str, dict[str, Column]] = {}
    for term, column in columns.items():
        if len(column.factors) == 1 and column.factors[0][1] is not None and not column.penalised:
            levels.setdefault(column.factors[0][0].text, {})[term] = column
    reference: dict[str, Any] = {}
    switches: dict[str, dict[str, Any]] = {}
    for factor in levels.values():
        variables = births[sorted(next(iter(factor.values())).variables)]
        indicators = pd.DataFrame({term: column.evaluate(births) for term, column in factor.items()})
        reference |= variables.iloc[int(np.argmax(indicators.sum(axis=1, skipna=False) == 0))].to_dict()
        switches |= {term: variables.iloc[int(indicators[term].argmax())].to_dict() for term in factor}
    return reference, switches


def _order(spec: SequenceSpec, equation: str) -> int:
    """A first-born has a mortality equation of its own."""
    order = spec.published.benchmark_order.get(equation, 2) if spec.published else 2
    return max(order, 2) if equation == "mortality" else order


def marginal_effects(
    spec: SequenceSpec, births: pd.DataFrame, draws: pd.DataFrame, added: AddedTerms = NOTHING_ADDED
) -> dict[Key, np.ndarray]:
    """The change in probability when a dummy or category is switched on, and the slope in other variables."""
    quantities: dict[Key, np.ndarray] = {}
    for equation in [name for name in ("mortality", "continuation") if name in spec.equations]:
        at = benchmark(spec, equation, births, draws, _order(spec, equation), added)
        effects = {"probability": at.probability()}
        effects |= {name: at.switch(name) for name in at.switches}
        effects |= {LOG_INTERVAL if name == INTERVAL else name: at.slope(name) for name in at.steps}
        quantities |= {
            (f"marginal({equation})", term): x for term, x in effects.items() if np.isfinite(x).all()
        }
    return quantities


def split_persistence(
    spec: SequenceSpec,
    births: pd.DataFrame,
    draws: pd.DataFrame,
    raw: float,
    added: AddedTerms = NOTHING_ADDED,
) -> dict[Key, np.ndarray]:
    """How much of ``raw``, the extra risk in the data after a sibling's death, that death causes.

    State dependence is the marginal effect of the previous death, plus the slope in the log interval times
    the change in the log interval after a death. The rest is heterogeneity. ``raw`` is taken as known.
    """
    order = _order(spec, "mortality")
    mortality = benchmark(spec, "mortality", births, draws, order, added)
    interval = benchmark(spec, "interval", births, draws, order - 1)
    direct = through_interval = np.zeros(len(draws))
    if "previous_died" in mortality.switches:
        direct = mortality.switch("previous_died")
    if INTERVAL in mortality.steps:
        through_interval = mortality.slope(INTERVAL) * (
            interval.predictor({"died": 1.0}) - interval.predictor()
        )
    total = direct + through_interval
    parts = {"direct": direct, "through_interval": through_interval, "state_dependence": total}
    if np.isfinite(raw):
        parts["raw"] = np.array([raw])
    if raw > 0:
        parts |= {"state_dependence_share": 100 * total / raw, "heterogeneity_share": 100 * (1 - total / raw)}
    return {("persistence", name): values for name, values in parts.items()}
