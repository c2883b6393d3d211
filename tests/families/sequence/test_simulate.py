import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayes_fertility.analysis import simulation
from bayes_fertility.families.sequence.parts.process import HistoryProcess, Noise
from bayes_fertility.families.sequence.simulate import AS_OBSERVED, first_births, replicate
from bayes_fertility.families.sequence.spec import SequenceScenario
from bayes_fertility.histories import VARIABLES, Histories, birth_variables
from bayes_fertility.spec import load_spec
from tests.analysis.scenarios import toy


def steps(spec, scenario, draws=None, recorded=False):
    """The steps of a simulation without effects, with its women and random numbers."""
    parameters = simulation.simulation_parameters(spec)
    draws = parameters.to_frame().T if draws is None else draws
    women = first_births(simulation.simulate(spec, mothers=300))
    noise = Noise(len(draws) * len(women), False, np.random.default_rng(1))
    effects = dict.fromkeys(spec.equations, np.zeros((len(draws), len(women))))
    process = HistoryProcess(spec, women, parameters.index, 0.5, scenario)
    return list(process.births(draws, effects, noise, recorded)), women, noise


@pytest.mark.parametrize("model", ["bhalotra-van-soest", "van-soest-saha"])
def test_the_simulators_variables_equal_those_rebuilt_from_its_output(model):
    spec = load_spec(model)
    simulated, women, _ = steps(spec, AS_OBSERVED, recorded=True)
    own = pd.concat(
        pd.DataFrame({**s.birth, "born": s.birth.born, "death_age": s.death_age}, s.rows) for s in simulated
    )
    own = women.drop(columns="born").join(own).sort_values(["mother", "born"], ignore_index=True)
    output = Histories.from_table(own.drop(columns=VARIABLES - {"female"}))
    rebuilt = birth_variables(output, spec.death_before)
    assert own["died"].sum() > 20 and own["order"].max() > 5
    pd.testing.assert_frame_equal(rebuilt[sorted(VARIABLES)], own[sorted(VARIABLES)])


def by_hand(woman, row, noise, values, blind):
    """A mother's (date, death) pairs under the toy model. If ``blind`` she acts as if all were live boys."""
    m, b, f = (values[name] for name in ("mortality", "interval", "continuation"))
    history, born, boys, girls, new = [], woman.born, 0, 0, woman.faith == "new"
    while True:
        order = len(history) + 1
        sex, death, go_on, gap = (float(error[row]) for error in noise[order])
        girl = sex < 0.5
        risk = -0.4 - 0.2 * (born - woman.mother_born) / 120
        if history:
            risk = (
                m["Intercept"]
                + m["previous_died"] * history[-1][1]
                + m["female"] * girl
                + m["rich"] * woman.rich
            )
            risk += m["log(preceding_interval)"] * np.log(born - history[-1][0]) + m["faith[T.new]"] * new
        died = risk + death > 0
        history.append((born, died))
        boys, girls = (order, 0) if blind else (boys + (not died and not girl), girls + (not died and girl))
        if f["Intercept"] + f["surviving_boys"] * boys + f["surviving_girls"] * girls + go_on <= 0:
            return history
        shift = (b["died"] + b["faith[T.new]:died"] * new) * (died and not blind)
        born += np.exp(b["Intercept"] + b["order"] * order + shift + b["sigma"] * gap)


@pytest.mark.parametrize("blind", [False, True])
def test_a_batch_of_draws_equals_a_plain_loop_over_each_mother(blind):
    spec = toy.dynamic()
    parameters = simulation.simulation_parameters(spec)
    draws = pd.DataFrame([parameters, parameters * 0.9]).sort_index(axis=1)
    draws["first_mortality"] = np.tile(parameters["first_mortality"].sort_index(), (2, 1))
    see = {"interval": {"died": 0}, "continuation": {"died": 0, "female": 0}} if blind else {}
    simulated, women, noise = steps(spec, SequenceScenario(see=see, max_age=500, max_births=40), draws)
    ours = [[] for _ in range(2 * len(women))]
    for step in simulated:
        for row, born, died in zip(step.rows, step.birth.born, step.birth["died"], strict=True):
            ours[row].append((born, died))
    for row in range(0, len(ours), 7):
        draw, mother = divmod(row, len(women))
        expected = by_hand(women.iloc[mother], row, noise, draws.iloc[draw], blind)
        np.testing.assert_allclose(ours[row], expected)


def test_a_minimum_interval_is_never_broken():
    def intervals(months):
        simulated = steps(toy.dynamic(), SequenceScenario(min_interval=months))[0]
        return np.concatenate([step.birth["preceding_interval"] for step in simulated[1:]])

    assert (intervals(0) < 24).mean() > 0.2
    assert intervals(24).min() == pytest.approx(24, abs=1e-9)


def test_a_simulation_is_censored_as_a_survey_is():
    table = simulation.simulate(load_spec("van-soest-saha"), mothers=20_000).table
    assert (table["born"] + table["death_age"].fillna(0) <= table["observed_until"]).all()
    assert (table["observed_until"] - table["mother_born"]).max() == 45 * 12
    assert table["observed_until"].max() == 1272  # December 2005
    assert set(table["death_age"].dropna()) == set(range(12))
    assert table.groupby("mother")["born"].diff().min() == 7


@pytest.mark.parametrize(("errors", "cdf"), [("probit", stats.norm.cdf), ("logit", special.expit)])
def test_deaths_stopping_and_sterilisation_have_their_probabilities(errors, cdf):
    twin = {"first_birth_year": {"value": 1950}, "assumed": {"continuation": {"kappa": 0.4}}}
    data = simulation.simulate(toy.static().changed(mortality_errors=errors, twin=twin), mothers=50_000)
    births = birth_variables(data, 1)
    assert births.groupby(births["order"] > 1)["died"].mean().tolist() == pytest.approx(
        cdf([-0.5, -1]), abs=0.008
    )
    assert (births["order"] == 2).sum() / 50_000 == pytest.approx(stats.norm.cdf(0.3), abs=0.008)
    assert data.mothers()["sterilised"].mean() == pytest.approx(0.4, abs=0.008)


def test_a_replicate_has_the_same_mothers_and_new_histories():
    spec = load_spec("bhalotra-van-soest")
    data = simulation.simulate(spec, mothers=3000)
    again = replicate(spec, data, simulation.simulation_parameters(spec), np.random.default_rng(5))
    fixed = ["mother", "cluster", "mother_born", "observed_until", "born", "religion"]
    pd.testing.assert_frame_equal(again.mothers()[fixed], data.mothers()[fixed])
    assert set(again.table) == set(data.table) and again.digest != data.digest
    assert len(again.table) == pytest.approx(len(data.table), rel=0.06)
