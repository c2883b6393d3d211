from dataclasses import replace

import numpy as np
import pytest

from bayes_fertility.analysis import simulation
from bayes_fertility.families import Family
from bayes_fertility.histories.readers import read
from bayes_fertility.histories.selection import select_and_recode
from bayes_fertility.spec import load_spec, published

# Coefficients of the two equations and three parameters of the effects. The paper says that the dummies
# add 20 parameters.
ESTIMATES = {
    "published": 56,
    "historical-rain": 36,
    "reduced-form": 53,
    "reduced-form-historical-rain": 33,
    "urban": 56,
    "urban-historical-rain": 36,
}


@pytest.mark.parametrize(("variant", "count"), ESTIMATES.items())
def test_each_published_model_has_a_row_for_each_parameter_and_no_other(variant, count):
    spec = load_spec("pitt-sigle", variant)
    problem = Family("monthly").prepare(spec, simulation.simulate(spec, 500))
    ours = [(name, term) for name, equation in problem.equations.items() for term in equation.design.terms]
    ours += [("mother", term) for term in problem.effects.terms]
    rows = published.rows_for(spec, "estimate")
    assert sorted(zip(rows["equation"], rows["term"], strict=True)) == sorted(ours)
    assert (
        len(rows) == count
        and rows["se"].notna().all()
        and len(published.rows_for(spec).query("term == 'log_likelihood'")) == 1
    )


def test_t_ratios_and_rho_are_converted():
    rows = published.rows_for(load_spec("pitt-sigle")).set_index(["equation", "term"]).sort_index()
    assert rows["se"]["birth", "rain(8)"] == pytest.approx(0.11091 / 14.737)
    assert rows["value"]["mother", "sd(mortality)"] == pytest.approx(0.54004 / np.sqrt(1 - 0.54004**2))
    assert rows["value"]["mother", "corr(birth,mortality)"] == -0.5772


def test_the_log_likelihoods_of_table_3_differ_as_the_text_says():
    dummies, means = (
        published.rows_for(load_spec("pitt-sigle", variant), "fit")["value"].iloc[0]
        for variant in ("reduced-form", "reduced-form-historical-rain")
    )
    assert dummies - means == pytest.approx(13.23, abs=0.005)


def test_the_repeated_column_is_not_compared():
    rows = published.rows_for(load_spec("pitt-sigle", "historical-rain"), "estimate")
    assert rows["term"][(rows["equation"] == "mortality") & (rows["status"] == "")].tolist() == [
        "recent_births"
    ]


def test_the_model_survey_keeps_its_childless_women(shared_data):
    data = read(shared_data / "dhs-model" / "ZZIR62FL.DTA")
    problem = Family("monthly").prepare(*select_and_recode(load_spec("pitt-sigle"), data))
    assert problem.counts["women"] + sum(problem.data.dropped.values()) == 8348
    assert problem.counts["women"] - problem.counts["mothers"] > 2100
    assert not problem.spec.rain_lags and {"month", "region", "education_years"} < problem.spec.variables


@pytest.mark.parametrize(("variant", "urban"), [(None, 0), ("published", 0), ("urban", 1)])
def test_the_senegal_selection_picks_its_sample_and_names_regions_by_station(shared_data, variant, urban):
    """The model survey stands in for Senegal's, so this tests the recodes and not the codes."""
    data = read(shared_data / "dhs-model" / "ZZIR62FL.DTA")
    data = replace(data, survey={"code": "SN0", "year": 1986})
    problem = Family("monthly").prepare(*select_and_recode(load_spec("pitt-sigle", variant), data))
    assert set(problem.data.table["urban"]) == {urban}
    regions = [term for term in problem.equations["birth"].design.terms if term.startswith("region")]
    assert regions == ["region[T.Dakar]", "region[T.Diourbel]", "region[T.Ziguinchor]"]
