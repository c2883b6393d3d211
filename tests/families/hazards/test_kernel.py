from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

from bayes_fertility.families.base import Inputs
from bayes_fertility.families.hazards.distribution import SimultaneousHazards
from bayes_fertility.histories import Episodes, Histories
from bayes_fertility.inference import prepare
from bayes_fertility.spec import parse_spec
from tests.families.conditional import conditional
from tests.families.hazards import months


def at_truth(table, **changes):
    problem, truth = prepare(months.spec(**changes), Histories.from_table(table)), months.truth()
    eta = {
        name: equation.design.predict(truth[name][list(equation.design.terms)].to_numpy())
        for name, equation in problem.equations.items()
    }
    return problem, Inputs(eta, np.empty(0), months.loadings(), np.ones(len(problem.mothers)))


def finest(kernel):
    return finest(kernel.finer()[0]) if kernel.finer() else kernel


@pytest.fixture(scope="module")
def table():
    return months.lives(60, seed=1, twins=0.1)


@pytest.fixture(scope="module")
def rounded(table):
    """Enough rounded ages to be recognised."""
    table, rng = table.copy(), np.random.default_rng(0)
    alive = table.index[table["death_age"].isna() & (table["born"] <= 1300 - 36)]
    table.loc[rng.choice(alive, 30, replace=False), "death_age"] = [12, 24, 36] * 10
    return table


def test_it_is_the_likelihood_written_out_month_by_month(table):
    problem, inputs = at_truth(table)
    found = finest(problem.kernel)(inputs).per_mother
    np.testing.assert_allclose(found, months.log_likelihood(table), atol=1e-6)


def test_a_rounded_age_at_death_is_the_probability_of_its_months(rounded):
    def bounds(age):
        return (10, 23) if age == 12 else (age, age + 11 * (age in (24, 36, 48)))

    problem, inputs = at_truth(rounded)
    found = finest(problem.kernel)(inputs).per_mother
    np.testing.assert_allclose(found, months.log_likelihood(rounded, bounds), atol=1e-6)
    problem, inputs = at_truth(rounded, windows=False)
    np.testing.assert_allclose(
        finest(problem.kernel)(inputs).per_mother, months.log_likelihood(rounded), atol=1e-6
    )


def test_an_uncertain_birth_has_the_sum_of_its_months_probabilities(table):
    def value(earliest, born, latest):
        last = {"born": born, "born_earliest": earliest, "born_latest": latest, "observed_until": latest}
        rows = [{"born": 1200, "born_earliest": 1200, "born_latest": 1200, "observed_until": latest}, last]
        own = pd.DataFrame(rows).assign(mother=-1, mother_born=950, female=1, urban=0, death_age=np.nan)
        others = table.assign(born_earliest=table["born"], born_latest=table["born"])
        problem, inputs = at_truth(pd.concat([own, others]), equations={"death": False})
        inputs = Inputs(inputs.eta, np.empty(0), np.array([[0.4]]), inputs.weights)
        return finest(problem.kernel)(inputs).per_mother[0]

    exact = [value(month, month, month) for month in range(1224, 1231)]
    assert value(1224, 1227, 1230) == pytest.approx(np.logaddexp.reduce(exact), abs=1e-8)


EPISODES = pd.DataFrame(
    {
        "mother": [1, 1, 1, 2, 3, 3],
        "start": [0, 2, 1.5, 4, 0, 0],
        "stop": [2, 3.5, 6, 9, 0.25, 7],
        "event": [0, 1, 1, 0, 1, 0],
        "x": [0.3, -1, 2, 0.5, 0, 1],
    }
)


def of_episodes(keys):
    problem = prepare(
        parse_spec(f'family = "hazards"\nequations.death = "x"\n{keys}'), Episodes.from_table(EPISODES)
    )
    gamma, eta = bool(problem.scalars), {"death": 0.4 * EPISODES["x"].to_numpy() - 1.5}
    return problem, Inputs(eta, np.full(int(gamma), 0.7), np.array([[0.9 * (not gamma)]]), np.ones(3))


@pytest.mark.parametrize(
    ("keys", "frailty"),
    [('frailty = "gamma"', stats.gamma(1 / 0.7, scale=0.7)), ("effects.mother = true", stats.lognorm(0.9))],
)
def test_episodes_share_their_mothers_frailty(keys, frailty):
    problem, inputs = of_episodes(keys)
    found = finest(problem.kernel)(inputs).per_mother
    for value, (_, own) in zip(
        found, EPISODES.assign(h=np.exp(inputs.eta["death"])).groupby("mother"), strict=True
    ):

        def density(u, own=own):
            survived = np.exp(-u * own["h"] @ (own["stop"] - own["start"]))
            return frailty.pdf(u) * survived * np.prod((u * own["h"]) ** own["event"])

        assert value == pytest.approx(np.log(integrate.quad(density, 0, np.inf)[0]), abs=1e-6)


@pytest.mark.parametrize("case", ["histories", 'frailty = "gamma"', "effects.mother = true"])
def test_the_gradient_is_that_of_the_coarsest_rule_itself(case, rounded):
    problem, inputs = at_truth(rounded) if case == "histories" else of_episodes(case)
    rng = np.random.default_rng(2)
    weights = rng.uniform(0.2, 2, len(inputs.weights))
    parts = [*inputs.eta.values(), inputs.scalars, inputs.loadings]

    def outputs(parts):
        return problem.kernel(Inputs(dict(zip(inputs.eta, parts, strict=False)), *parts[-2:], weights))

    here = outputs(parts)
    for i, gradient in enumerate([*here.eta.values(), here.scalars, here.loadings]):
        step = 1e-5 * rng.standard_normal(parts[i].shape)
        ahead, behind = (
            outputs([*parts[:i], parts[i] + sign * step, *parts[i + 1 :]]).value for sign in (1, -1)
        )
        assert (ahead - behind) / 2 == pytest.approx(np.sum(gradient * step), rel=1e-5, abs=1e-11)


def test_threads_change_nothing():
    problem, inputs = at_truth(months.lives(300, seed=2))
    one, three = (problem.kernel(inputs, threads) for threads in (1, 3))
    assert one.value == three.value and (one.loadings == three.loadings).all()
    assert all((one.eta[name] == three.eta[name]).all() for name in one.eta)


@pytest.mark.parametrize("case", ["histories", ""])
def test_the_conditional_formulation_has_the_same_likelihood(case, rounded):
    problem, inputs = at_truth(rounded, effects={"mother": False}) if case else of_episodes("")
    eta = {name: pt.as_tensor(values) for name, values in inputs.eta.items()}
    found = conditional(SimultaneousHazards, problem, eta, {}).eval(mode="FAST_COMPILE")
    expected = problem.kernel(replace(inputs, loadings=0 * inputs.loadings)).per_mother
    np.testing.assert_allclose(found, expected, atol=1e-9)


@pytest.mark.parametrize("shift", [-300, -30, 30, 300])
def test_wild_predictors_give_finite_gradients(shift, rounded):
    problem, inputs = at_truth(rounded)
    eta = {name: values + shift for name, values in inputs.eta.items()}
    found = problem.kernel(Inputs(eta, inputs.scalars, 5 * inputs.loadings, inputs.weights))
    assert found.value < problem.kernel(inputs).value
    assert all(np.isfinite(gradient).all() for gradient in [*found.eta.values(), found.loadings])
