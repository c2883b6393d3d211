import numpy as np
import pytest

from bayes_fertility.analysis import simulation
from bayes_fertility.families import Family
from bayes_fertility.families.monthly.parts.cohort import Cohort, chain_of
from bayes_fertility.families.monthly.parts.process import Children
from bayes_fertility.families.monthly.parts.sample import draw_log_rain
from bayes_fertility.spec import load_spec, published
from bayes_fertility.spec.parameters import as_parameters
from tests.families.monthly.lives import END, START, finest, inputs_of, sample, spec_of

EFFECTS = {
    ("mother", "sd(birth)"): 0.5,
    ("mother", "sd(mortality)"): 0.7,
    ("mother", "corr(birth,mortality)"): -0.5,
}


def parameters_of(birth, mortality, effects=EFFECTS):
    named = {"birth": birth, "mortality": mortality}
    return as_parameters(
        {(e, t): value for e, terms in named.items() for t, value in terms.items()} | effects
    )


@pytest.fixture(scope="module")
def rural():
    spec = load_spec("pitt-sigle")
    return Family("monthly").prepare(spec, simulation.simulate(spec)), simulation.simulation_parameters(spec)


def scores(problem, parameters):
    """Each coefficient's score over its standard error, which the women's own scores give."""
    designs = {name: equation.design for name, equation in problem.equations.items()}
    eta = {name: d.predict(parameters[name][list(d.terms)].to_numpy()) for name, d in designs.items()}
    loadings = problem.effects.loadings(parameters, "mother")
    outputs = finest(problem.kernel)(inputs_of(eta, loadings, np.ones(len(problem.mothers))))
    z = []
    for name, design in designs.items():
        for unit in np.eye(len(design.terms)):
            own = np.bincount(problem.equations[name].mother, design.predict(unit) * outputs.eta[name])
            z.append(own.sum() / np.sqrt(own @ own))
    return np.array(z)


def test_the_simulation_has_the_published_size_and_no_score_at_its_parameters(rural):
    problem, parameters = rural
    assert problem.counts["women"] == 2597 > problem.counts["mothers"]
    assert problem.counts["woman_months"] == pytest.approx(426_167, rel=0.01)
    assert np.abs(scores(problem, parameters)).max() < 4
    parameters = parameters.copy()
    parameters["birth", "recent_deaths"] -= 0.3
    assert np.abs(scores(problem, parameters)).max() > 4


def test_fitting_and_simulation_agree_on_every_history_variable(rural):
    birth = {"Intercept": -3.5, "order": -0.2, "died": 0.8, "no_boys": 0.5, "multiple": -0.7}
    birth |= {"months_since_birth": -0.01, "recent_births": -0.6}
    mortality = {"Intercept": -1.5, "previous_died": 0.8, "order": 0.1, "multiple": 1.0, "recent_deaths": 0.5}
    spec = spec_of(*(" + ".join(list(terms)[1:]) for terms in (birth, mortality)))
    parameters, data = parameters_of(birth, mortality), rural[0].data
    twin_rich = data.with_table(data.table.assign(multiple=(data.table.index % 4 == 0) * 1.0))
    drawn = Family("monthly").replicate(spec, twin_rich, parameters, np.random.default_rng(0))
    assert drawn.table["multiple"].mean() > 0.15
    assert np.abs(scores(Family("monthly").prepare(spec, drawn), parameters)).max() < 4


def test_a_replicate_keeps_the_women_and_obeys_the_risk_set():
    parameters = parameters_of({"Intercept": 30.0}, {"Intercept": 30.0}, effects={})
    table = Family("monthly").replicate(spec_of(), sample(), parameters, np.random.default_rng(0)).table
    assert table.groupby("mother")["region"].first().tolist() == ["north", "south", "south", "north"]
    for _, hers in table.groupby("mother"):
        assert hers["born"].unique().tolist() == list(range(START, END + 1, 9))
    assert (table["born"] + table["death_age"]).max() <= END
    assert table["death_age"][table["born"] <= END - 24].isin([0, 3, 23]).all()


def test_a_simulation_read_back_without_its_rain_gets_it_again(rural):
    problem = rural[0]
    again = Family("monthly").prepare(problem.spec, problem.data.with_rain(None))
    assert again.data.rain.table.equals(problem.data.rain.table)


@pytest.mark.parametrize(("mean", "sd"), [(0.0902, 0.3467), (2.815, 1.6737), (6.026, 0.4171), (0, 0)])
def test_rain_is_drawn_with_the_published_moments(mean, sd):
    values = draw_log_rain(mean, sd, 1_000_000, np.random.default_rng(0))
    assert values.min() >= 0 and (values.mean(), values.std()) == pytest.approx((mean, sd), abs=0.006)


def test_the_chain_without_effects_is_a_renewal_process():
    cohort = Cohort(spec_of(), {}, None, Children(0.5, 0.0, np.zeros(1)), 1960, 40)
    births, deaths = cohort.outcomes(parameters_of({"Intercept": -2.0}, {"Intercept": 0.0}, effects={}))[0]
    expected = []
    for month in range(40):
        expected.append((1 - sum(expected[max(month - 8, 0) :])) / (1 + np.exp(2.0)))
    assert births == pytest.approx(expected) and deaths == pytest.approx(births / 2)


def test_the_chain_matches_simulated_lives():
    birth = {"Intercept": -1.0, "mother_age": -0.05, "recent_births": -1.0, "recent_deaths": 1.0}
    mortality = {"Intercept": -1.5, "female": -0.5, "multiple": 1.0, "recent_births": 0.8}
    spec = spec_of(*(" + ".join(list(terms)[1:]) for terms in (birth, mortality)))
    cohort = Cohort(spec, {}, None, Children(0.4, 0.3, np.zeros(1)), 1960, 72)
    parameters, women = parameters_of(birth, mortality), 40_000
    exact = cohort.outcomes(parameters)[0]
    simulated = cohort.simulated(parameters, 0, women).mean(axis=0)
    # With twins, the variance of a month's count is under twice its mean.
    assert np.abs((simulated - exact) / np.sqrt(2 * exact / women)).max() < 4
    assert simulated.sum(axis=1) == pytest.approx(exact.sum(axis=1), rel=0.015)


def test_a_long_memory_has_no_chain():
    assert chain_of(8, 24) is not None and chain_of(8, 120) is None


def test_derive_gives_the_descriptives_the_rho_scale_and_the_seasons(rural):
    problem, parameters = rural
    derived = Family("monthly").derive(problem, parameters, parameters.to_frame().T)
    rows = published.rows_for(problem.spec, "descriptive")
    assert set(zip(rows["equation"], rows["term"], strict=True)) <= set(derived.quantities)
    assert derived.quantities["rho", "birth"] == pytest.approx(0.44944)
    table = problem.data.table
    followed = table[table["observed_until"] - table["born"] >= 24]
    ages = (followed["born"] - followed["mother_born"]) / 12
    assert derived.quantities["mean", "mother_age"] == pytest.approx(ages.mean())
    assert derived.quantities["mean", "died"] == pytest.approx(followed["death_age"].notna().mean())
    seasons = derived.tables["seasons"].set_index(["outcome", "month"])["level"]
    # The paper's peaks: births from February to May, deaths from June to August.
    assert seasons["birth_rate"].idxmax() in ("February", "March", "April", "May")
    assert seasons["mortality"].idxmax() in ("June", "July", "August")
