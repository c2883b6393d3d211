"""A cohort's expected births and deaths, month by month, without Monte Carlo error.

Given her effects, a woman's future depends on her past only through her recent deliveries: how many months
ago each was, and how many of its children died. That is a Markov chain with some hundreds of states. Its
distribution is stepped through the months at each quadrature node of the effects.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from bayes_fertility.numerics import jit

MAX_STATES = 5000
FATES = 3  # none, one or two children of a delivery die

State = tuple[tuple[int, int], ...]  # months ago and deaths, latest first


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
