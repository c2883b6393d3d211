import numpy as np
import pytest

from bayes_fertility.analysis import simulation
from bayes_fertility.analysis.scenarios import counterfactual_at
from bayes_fertility.errors import SpecError
from bayes_fertility.families.monthly.predict import shocked_log
from bayes_fertility.families.monthly.spec import Shock
from bayes_fertility.families.rain import RainSeries
from bayes_fertility.histories import century_month
from bayes_fertility.output.plots.rain import plot_paths, plot_seasons
from bayes_fertility.spec import load_spec
from bayes_fertility.spec.parameters import as_parameters
from tests.families.monthly.lives import rain_of, sample, spec_of

WET = {"rain": [{"year": 1965, "months": [3], "add_log": 1}]}
PARAMETERS = {("birth", "Intercept"): -3.0, ("birth", "rain(8)"): 0.2, ("mortality", "Intercept"): -1.0}


def small(scenario, birth="rain(8)", **keys):
    spec = spec_of(birth, scenarios={"benchmark": {"months": 96, "women": 1000}}, **keys)
    parameters = as_parameters(PARAMETERS | {("birth", "order"): 0.0})
    return counterfactual_at(spec, parameters, sample(rain_of()), {"shock": scenario})


@pytest.fixture(scope="module")
def at_published():
    spec = load_spec("pitt-sigle", "published")
    return counterfactual_at(spec, data=simulation.simulate(spec, 400))


def test_a_shock_without_feedback_moves_one_month_by_the_logit():
    paths = small({**WET, "start_year": 1964, "cohort": {"region": "south"}}, no_risk_months=0).paths
    change = paths[(paths["scenario"] == "shock") & (paths["outcome"] == "births")].set_index("month")[
        "change"
    ]
    mm = rain_of().table.set_index(["region", "year", "month"])["mm"]["south", 1965, 3]
    before, after = 1 / (1 + np.exp(3 - 0.2 * (np.log1p(mm) + np.array([0, 1]))))
    children_per_delivery = 1 + 1 / 8
    assert change.pop(14 + 8) == pytest.approx(1000 * children_per_delivery * (after - before))
    assert change.abs().max() < 1e-9


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"mm": 9}, lambda actual, years: np.log(10)),
        ({"times": 0.5}, lambda actual, years: np.log1p(np.expm1(actual) / 2)),
        ({"add_log": -20}, lambda actual, years: 0.0),
        ({"add_sd": 1}, lambda actual, years: actual + years.std()),
        ({"of_maximum": 0.5}, lambda actual, years: years.max() / 2),
    ],
)
def test_kinds_of_shock(keys, expected):
    rain = rain_of()
    years = np.log1p(rain.table.set_index(["region", "month", "year"])["mm"].sort_index()["south", 7])
    dates = np.array([century_month(1965, 7)])
    ours = shocked_log(Shock(year=1965, months=[7], **keys), RainSeries.of(rain), 1, dates)
    assert ours == pytest.approx(expected(years[1965], years))


def test_the_papers_shocks_start_at_the_shortest_lag_and_stand_beside_the_published_estimates(at_published):
    paths = at_published.paths[
        (at_published.paths["outcome"] == "births") & (at_published.paths["change"].abs() > 1e-9)
    ]
    assert paths.groupby("scenario")["month"].min().to_dict() == {
        "dry-season": 60 + 8,
        "rainy-season": 65 + 8,
    }
    rainy = at_published.table.set_index(["scenario", "outcome"]).loc["rainy-season"]
    assert rainy["published_change"]["births"] == 8948
    assert rainy["change"]["survivors"] == pytest.approx(
        rainy["change"]["births"] - rainy["change"]["deaths"]
    )
    assert paths["change"][paths["scenario"] == "rainy-season"].sum() == pytest.approx(
        rainy["change"]["births"]
    )


def test_other_history_variables_are_simulated_and_agree_with_the_chain():
    exact, simulated = (small(WET, birth) for birth in ("rain(8)", "rain(8) + order"))
    assert any("simulates" in notice for notice in simulated.notices)
    ours, theirs = (
        r.table.set_index(["scenario", "outcome"]).loc["shock", "births"] for r in (simulated, exact)
    )
    assert ours["level"] == pytest.approx(theirs["level"], rel=0.01)
    assert (
        abs(ours["change_percent"] - theirs["change_percent"])
        < 4 * ours["mc_error"]
        < theirs["change_percent"]
    )


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"rain": [{"year": 1940, "months": [1], "mm": 0}]}, "cohort's years, 1965 to 1972"),
        ({"rain": [{"year": 1965, "months": [1]}]}, "give one of: mm"),
        ({**WET, "cohort": {"region": "suth"}}, 'did you mean "south"'),
        ({"set": {"regin": "south"}}, 'did you mean "region"'),
        ({**WET, "start_year": 1900}, "covers 1964 to 1972"),
    ],
)
def test_a_scenario_that_the_fit_cannot_run_is_refused(scenario, words):
    with pytest.raises(SpecError, match=words):
        small(scenario)


def test_plots_draw_each_scenario_and_sample(at_published):
    figure = plot_paths({"rural": at_published, "again": at_published})
    assert len(figure.axes) == 4 and figure.axes[0].get_legend() is not None
    rows = at_published.paths[
        (at_published.paths["scenario"] == "dry-season") & (at_published.paths["outcome"] == "birth_rate")
    ]
    assert figure.axes[0].lines[1].get_ydata() == pytest.approx(rows["change"].to_numpy())
    assert [len(axes.lines[0].get_ydata()) for axes in plot_seasons(at_published.tables["seasons"]).axes] == [
        12,
        12,
    ]
