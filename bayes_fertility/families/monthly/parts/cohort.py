"""A cohort of like women who reach the first age in one January (Pitt and Sigle 1997, section 4c).

Its expected births and deaths, month by month, can be had without Monte Carlo error.
Given her effects, a woman's future depends on her past only through her recent deliveries: how many months
ago each was, and how many of its children died. That is a Markov chain with some hundreds of states. Its
distribution is stepped through the months at each quadrature node of the effects.
"""

from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.families.monthly.parts.process import Children, LifeProcess
from bayes_fertility.families.monthly.parts.variables import CALENDAR, OWN, RECENT, Months, Past, Setting
from bayes_fertility.families.monthly.spec import MonthlySpec
from bayes_fertility.families.population import draw_effects
from bayes_fertility.families.rain import RainSeries
from bayes_fertility.histories import century_month
from bayes_fertility.numerics import gauss_hermite, jit
from bayes_fertility.spec.parameters import LEVELS, lower_factor

MAX_STATES = 5000
FATES = 3  # none, one or two children of a delivery die

State = tuple[tuple[int, int], ...]  # months ago and deaths, latest first
NODES = (8, 4)
SIMULATED_WOMEN = 4000
_IN_THE_CHAIN = {"birth": RECENT | CALENDAR, "mortality": RECENT | CALENDAR | {"female", "multiple"}}


@dataclass(frozen=True)
class Chain:
    """State 0 has no recent delivery."""

    counts: np.ndarray  # per class of states at risk: `recent_births`, `recent_deaths`
    # Per state: its class (-1 if not at risk), next month's state without a birth, and that with each fate.
    moves: np.ndarray


@cache
def chain_of(no_risk_months: int, recent_months: int) -> Chain | None:
    """None if there are more than `MAX_STATES` states."""

    def month_later(state: State) -> State:
        """A delivery is forgotten once it can't be recent when she is next at risk."""
        aged = [(lag + 1, deaths) for lag, deaths in state]
        wait = max(no_risk_months + 1 - aged[0][0], 0) if aged else 0
        return tuple(d for i, d in enumerate(aged) if d[0] + wait <= recent_months or (i == 0 and wait > 0))

    numbers: dict[State, int] = {(): 0}
    classes: dict[tuple[int, int], int] = {}
    states: list[State] = [()]
    moves = []
    for state in states:
        at_risk = not state or state[0][0] > no_risk_months
        later = [month_later(((0, deaths), *state) if at_risk else state) for deaths in range(FATES)]
        targets = [month_later(state), *later]
        for target in targets:
            if numbers.setdefault(target, len(states)) == len(states):
                states.append(target)
        if len(states) > MAX_STATES:
            return None
        counts = (len(state), sum(deaths for _, deaths in state))
        own = classes.setdefault(counts, len(classes)) if at_risk else -1
        moves.append([own, *(numbers[target] for target in targets)])
    return Chain(np.array(list(classes)), np.array(moves))


@jit
def mass_at_risk(moves: np.ndarray, birth: np.ndarray, fates: np.ndarray) -> np.ndarray:
    """The share of women in each class, by month, class and node.

    ``birth`` is the chance of a delivery, with those axes; ``fates`` has a first axis for its deaths.
    """
    months, classes, nodes = birth.shape
    at_risk = np.zeros((months, classes, nodes))
    mass, later = np.zeros((len(moves), nodes)), np.zeros((len(moves), nodes))
    for node in range(nodes):
        mass[0, node] = 1.0
    for month in range(months):
        for state in range(len(moves)):
            own, here = moves[state, 0], mass[state]
            if own >= 0:
                chance, total = birth[month, own], at_risk[month, own]
                for fate in range(FATES):
                    target, share = later[moves[state, 2 + fate]], fates[fate, month, own]
                    for node in range(nodes):
                        target[node] += here[node] * chance[node] * share[node]
                for node in range(nodes):
                    total[node] += here[node]
                    here[node] *= 1.0 - chance[node]
            target = later[moves[state, 1]]
            for node in range(nodes):
                target[node] += here[node]
                here[node] = 0.0
        mass, later = later, mass
    return at_risk


def exact_chain(spec: MonthlySpec) -> Chain | None:
    """The chain, unless the equations use more of a history than its states hold."""
    if any(formula.variables & OWN - _IN_THE_CHAIN[name] for name, formula in spec.formulas.items()):
        return None
    if spec.variables & RECENT:
        return chain_of(spec.no_risk_months, spec.recent_months)
    return chain_of(spec.no_risk_months, 0)


def _chances(eta: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """The logistic function of each predictor plus each effect, with no exp per pair."""
    with np.errstate(over="ignore"):
        return 1 / (1 + np.multiply.outer(np.exp(-np.ascontiguousarray(eta)), np.exp(-effects)))


@dataclass(frozen=True, eq=False)
class Cohort:
    spec: MonthlySpec
    covariates: Mapping[str, Any]
    rain: RainSeries | None
    children: Children
    start_year: int
    months: int

    @property
    def dates(self) -> np.ndarray:
        return century_month(self.start_year, 1) + np.arange(self.months)

    @property
    def rain_row(self) -> int:
        return int(self._setting(1).rain_rows[0])

    def outcomes(self, parameters: pd.Series, seed: int = 0) -> np.ndarray:
        """Children born per woman, and those of them who die, by month of birth: 2 x 2 x months.

        The first axis holds two independent halves of the women, which are equal where the chain is exact.
        Each woman has her own draw of the cluster effects too.
        """
        chain = exact_chain(self.spec)
        return (
            self.simulated(parameters, seed)
            if chain is None
            else np.array([self._exact(chain, parameters)] * 2)
        )

    def simulated(self, parameters: pd.Series, seed: int, women: int = SIMULATED_WOMEN) -> np.ndarray:
        rng, setting = np.random.default_rng(seed), self._setting(women)
        effects = draw_effects(self.spec.effect_structure, parameters, setting.women, rng)
        births = LifeProcess(self.spec, setting, self.children, parameters, effects).lives(
            rng, censored=False
        )
        cell = births["woman"] % 2 * self.months + births["born"] - self.dates[0]
        counts = [np.bincount(cell, w, 2 * self.months) for w in (None, births["death_age"].notna())]
        return np.reshape(counts, (2, 2, self.months)).swapaxes(0, 1) / (women / 2)

    def _setting(self, women: int) -> Setting:
        dates = {"mother_born": self.dates[0] - 12 * self.spec.first_age, "observed_until": self.dates[-1]}
        table = pd.DataFrame({**self.covariates, **dates}, index=range(women))
        return Setting(table, self.rain, self.spec.recent_months)

    @cached_property
    def _columns(self) -> dict[tuple[str, str], Any]:
        """Each term's values, kept from one draw to the next."""
        return {}

    def _predictor(self, equation: str, chain: Chain, parameters: pd.Series) -> np.ndarray:
        """With the axes multiple, female, class and month."""
        formula, both = self.spec.formulas[equation], np.array([0.0, 1.0])
        total = np.zeros((2, 2, len(chain.counts), self.months))
        coefficients = parameters[equation]
        if new := [term for term in coefficients.index if (equation, term) not in self._columns]:
            nobody = np.zeros(self.months, dtype=int)
            past = Past(*np.zeros((3, 0), dtype=int))
            states = dict(zip(("recent_births", "recent_deaths"), chain.counts.T[:, :, None], strict=True))
            states |= {"multiple": both[:, None, None, None], "female": both[:, None, None]}
            months = Months(formula.variables, self._setting(1), past, {"woman": nobody}, nobody, self.dates)
            frame = ChainMap(states, months)  # type: ignore[arg-type]
            self._columns.update({(equation, term): formula.predict({term: 1.0}, frame) for term in new})
        return total + sum(value * self._columns[equation, term] for term, value in coefficients.items())

    def _exact(self, chain: Chain, parameters: pd.Series) -> np.ndarray:
        loadings = [self.spec.effect_structure.loadings(parameters, level) for level in LEVELS]
        (z, z_weights), (y, y_weights) = map(gauss_hermite, NODES)
        factor = lower_factor(np.sum([each @ each.T for each in loadings], axis=0))
        effects = factor @ np.array([np.repeat(z, len(y)), np.tile(y, len(z))])
        weights = np.outer(z_weights, y_weights).ravel()

        birth = _chances(self._predictor("birth", chain, parameters)[0, 0].T, effects[0])
        dies = _chances(self._predictor("mortality", chain, parameters).swapaxes(2, 3), effects[1])
        female, twinning = self.children.female, self.children.twinning
        single, twin = (1 - female) * dies[:, 0] + female * dies[:, 1]
        one = (1 - twinning) * single + twinning * 2 * twin * (1 - twin)
        two = twinning * twin**2
        deliveries = mass_at_risk(chain.moves, birth, np.array([1 - one - two, one, two], order="C")) * birth
        per_delivery = (1 + twinning, one + 2 * two)
        return np.array([(deliveries * count).sum(axis=1) @ weights for count in per_delivery])
