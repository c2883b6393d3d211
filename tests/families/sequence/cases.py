"""Small samples with every kind of history, and the likelihood written out mother by mother."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special, stats

from bayes_fertility.families.base import Inputs
from bayes_fertility.families.sequence.prepare import prepare
from bayes_fertility.families.sequence.spec import SequenceSpec
from bayes_fertility.histories import Histories

EQUATIONS = {"mortality": "x", "first_mortality": "x", "interval": "x", "continuation": "x"}
LINES = {
    "mortality": (-1.3, 0.3),
    "first_mortality": (-1.0, -0.2),
    "interval": (3.3, 0.1),
    "continuation": (0.9, 0.4),
}
LOADINGS = np.array([[0.4, 0, 0], [0.09, -0.14, 0], [-0.3, 0.4, 0.6], [0.45, -0.35, 0]])
MODELS = {
    "whole": {},
    "logit": {"mortality_errors": "logit"},
    "logit, proportional": {"mortality_errors": "logit", "first_loading": "proportional"},
    "no continuation": {"equations": {"continuation": False}},
    "no sterilisation": {"sterilisation": False},
    "no effects": {"effects": {"mother": False}},
}


def make_spec(**keys):
    base = {"family": "sequence", "death_before": 12, "equations": EQUATIONS, "effects": {"mother": True}}
    return SequenceSpec.assemble(base, "test.toml", "").changed(**keys)


def make_table(mothers=24, most=6, seed=0):
    """Uncertain dates, sterilisations, censored children and open intervals of zero months abound."""
    rng, rows = np.random.default_rng(seed), []
    for mother in range(mothers):
        born = 900 + np.cumsum(rng.integers(9, 50, size=1 + mother % most))
        shared = {
            "mother": mother,
            "mother_born": 680,
            "observed_until": born[-1] + rng.choice([0, 5, 20, 45, 150]),
            "sterilised": rng.random() < 0.25,
        }
        for date in born:
            vague = rng.random() < 0.15
            child = {
                "born": date,
                "born_earliest": date - 7 * vague,
                "born_latest": date + 4 * vague,
                "female": rng.integers(2),
                "death_age": 0 if rng.random() < 0.25 else np.nan,
                "x": rng.normal(),
            }
            rows.append(shared | child)
    return pd.DataFrame(rows)


def make_problem(table=None, **keys):
    return prepare(make_spec(**keys), Histories.from_table(make_table() if table is None else table))


def make_inputs(problem, loadings=LOADINGS, lines=LINES, sigma=0.45, kappa=0.3):
    loadings = loadings * problem.spec.effects.mother
    if problem.spec.first_loading == "proportional":
        loadings[3] = 1.3 * loadings[0]
    if "continuation" not in problem.equations:
        loadings = loadings[[0, 1, 3], :2]
    return Inputs(
        eta={
            name: equation.design.predict(np.array(lines[name]))
            for name, equation in problem.equations.items()
        },
        scalars=np.array([sigma, kappa][: len(problem.scalars)]),
        loadings=loadings,
        weights=1 + np.arange(len(problem.mothers)) % 3 / 2,
    )


def with_sizes(problem, **sizes):
    """The kernel with other numbers of nodes, in the directions that it has."""
    rule = problem.kernel.sizes
    return problem.kernel.with_quadrature(
        replace(rule, **{name: n for name, n in sizes.items() if getattr(rule, name)})
    )


def grid(problem, inputs, size):
    """Each equation's effect at the nodes of a product rule over the factors, and the nodes' log weights."""
    x, w = np.polynomial.hermite_e.hermegauss(size)
    factors = inputs.loadings.shape[1]
    index = np.indices([size] * factors).reshape(factors, -1)
    effects = dict(zip(problem.effects.rows, inputs.loadings @ x[index], strict=True))
    return effects, np.log(w / w.sum())[index].sum(axis=0)


def given_effects(spec, births, effects, sigma, kappa, lines=LINES):
    """One mother's log-likelihood given her effects, from her rows of a births table."""
    log_cdf = special.log_expit if spec.mortality_errors == "logit" else special.log_ndtr
    children, total = list(births.itertuples()), 0.0
    for j, child in enumerate(children):
        eta = {name: lines[name][0] + lines[name][1] * child.x + effect for name, effect in effects.items()}
        if child.observed_until - child.born >= spec.death_before:
            sign = 1 if child.death_age < spec.death_before else -1
            total += log_cdf(sign * eta["mortality" if j else "first_mortality"])
        interval, go_on = stats.norm(eta["interval"], sigma), eta.get("continuation", np.inf)
        if j + 1 < len(children):
            total += special.log_ndtr(go_on) + _closed(interval, child, children[j + 1])
        elif child.sterilised and kappa:
            total += special.log_ndtr(-go_on) + np.log(kappa)
        else:
            waiting = special.log_ndtr(go_on) + interval.logsf(
                np.log(max(child.observed_until - child.born, 0.5))
            )
            total += np.logaddexp(waiting, special.log_ndtr(-go_on) + np.log(1 - kappa))
    return total


def _closed(interval, child, following):
    a, b = (birth.born_latest - birth.born_earliest + 1 for birth in (child, following))
    if a == b == 1:
        return interval.logpdf(np.log(following.born - child.born))
    middle = (following.born_earliest + following.born_latest - child.born_earliest - child.born_latest) / 2
    half = np.sqrt(a * a + b * b - 1) / 2
    lower, upper = np.log(max(middle - half, 0.5)), np.log(middle + half)
    below = interval.cdf(upper) - interval.cdf(lower)
    return np.log(np.where(interval.cdf(lower) < 0.5, below, interval.sf(lower) - interval.sf(upper)))


def integrated(problem, inputs, size=20, lines=LINES):
    """Each mother's log-likelihood by brute force, in the kernel's order."""
    effects, log_weights = grid(problem, inputs, size)
    sigma, kappa = [*inputs.scalars, 0.0][:2]
    mothers = problem.data.table.groupby("mother")
    given = [
        given_effects(problem.spec, mothers.get_group(mother), effects, sigma, kappa, lines)
        for mother in problem.mothers["mother"]
    ]
    return special.logsumexp(np.array(given) + log_weights, axis=1)
