"""The transcription, checked against the redundancy in the paper's own tables."""

import numpy as np
import pytest
from scipy.stats import norm

from bayes_fertility.spec import load_spec, published

SPEC = load_spec("van-soest-saha", "published")
ESTIMATES = published.parameters(SPEC)
AREAS = ["published", "treatment"]
MODELS = ["no-heterogeneity", "no-continuation", "logistic"]

# Table 3's stars, down each column: 1 marks a t-value between 2 and 3, and 2 one above 3.
STARS = {
    "mortality": "220000112220000011002",
    "first_mortality": "000022212000020",
    "interval": "22022222102210220222022",
    "continuation": "1022112202120021222222",
}


def values(variant, kind):
    return published.rows_for(SPEC.with_variant(variant), kind).set_index(["equation", "term"])["value"]


@pytest.mark.parametrize("equation", STARS)
def test_t_values_have_the_published_stars(equation):
    rows = published.rows_for(SPEC, "estimate").query("equation == @equation")
    stars = np.digitize((rows["published"] / rows["published_se"]).abs(), [2, 3])
    odd = rows[stars != np.array(list(STARS[equation]), dtype=int)]
    assert list(odd["term"]) == list(rows.loc[rows["note"].str.contains("stars"), "term"])


def test_the_text_follows_from_table_3():
    m, first, b = (ESTIMATES[name] for name in ("mortality", "first_mortality", "interval"))
    linear, square = m["log(preceding_interval)"], m["I(log(preceding_interval)**2)"]
    after_death = linear + m["log(preceding_interval):previous_died"]
    assert np.exp(-after_death / (2 * square)) == pytest.approx(52.5, abs=0.05)
    assert round(-first["mother_age"] / (2 * first["I(mother_age**2)"])) == 27
    assert np.expm1(b["died"]) == pytest.approx(-0.46, abs=0.005)
    assert np.expm1(b["I(surviving_boys>0)"] - b["I(surviving_girls>0)"]) == pytest.approx(0.052, abs=5e-4)
    assert np.expm1(b["max(surviving_boys-1,0)"] - b["max(surviving_girls-1,0)"]) == pytest.approx(
        0.058, abs=5e-4
    )


def test_only_the_corrected_first_born_constant_gives_table_1():
    first = ESTIMATES["first_mortality"]
    predictor = first["Intercept"] + 21.08 * first["mother_age"] + 21.08**2 * first["I(mother_age**2)"]
    assert 0.07 < norm.cdf(predictor) < 0.11
    row = published.rows_for(SPEC).query("equation == 'first_mortality' and term == 'Intercept'").iloc[0]
    assert norm.cdf(predictor - row["value"] + row["as_published"]) < 0.01


def test_covariances_follow_from_variances_and_correlations():
    mother, covariances = ESTIMATES["mother"], values("published", "derived")["total"]
    assert len(covariances) == 3
    for term, reported in covariances.items():
        a, b = term[4:-1].split(",")
        implied = mother[f"corr({a},{b})"] * mother[f"sd({a})"] * mother[f"sd({b})"]
        assert implied == pytest.approx(reported, rel=0.01, abs=6e-5)


def test_table_3_has_as_many_parameters_as_table_2_counts():
    unprinted_theta = 1
    assert len(ESTIMATES) + unprinted_theta == values("published", "fit")["fit", "parameters"]


@pytest.mark.parametrize("variant", [*AREAS, *MODELS, *(f"treatment-{model}" for model in MODELS)])
def test_criteria_follow_from_the_log_likelihood(variant):
    fit = values(variant, "fit")["fit"]
    assert fit["aic"] == pytest.approx(2 * fit["parameters"] - 2 * fit["log_likelihood"], abs=0.05)
    # The published BIC is -log L plus a penalty per parameter that is the same for an area's four models.
    area = values("treatment" if "treatment" in variant else "published", "fit")["fit"]
    penalty = (area["bic"] + area["log_likelihood"]) / area["parameters"]
    assert fit["bic"] == pytest.approx(penalty * fit["parameters"] - fit["log_likelihood"], abs=0.05)


@pytest.mark.parametrize("area", AREAS)
def test_table_1_adds_up(area):
    sample, counts = values(area, "descriptive")["sample"], values(area, "count")["sample"]
    for start in (
        "share(preceding|share(24",
        "share(order",
        "share(mother_education",
        "share(father_education",
    ):
        parts = sample[sample.index.str.startswith(tuple(start.split("|")))]
        assert parts.sum() == pytest.approx(1, abs=2e-4), start
    first = counts["mothers"] / counts["births"]
    assert sample["share(order==1)"] == pytest.approx(first, abs=1e-4)
    assert sample["mean(order|last)"] == pytest.approx(1 / first, abs=0.005)
    mixed = first * sample["mean(died|first)"] + (1 - first) * sample["mean(died|later)"]
    assert sample["mean(died)"] == pytest.approx(mixed, abs=1e-4)


@pytest.mark.parametrize("area", AREAS)
def test_table_5_adds_up(area):
    table = values(area, "simulation")
    death = table["benchmark", "mortality"] / 100
    assert table["benchmark", "births"] * (1 - death) == pytest.approx(
        table["benchmark", "survivors"], abs=0.01
    )
    for scenario in ("no-replacement", "no-scarring", "all-boys"):
        change = 1 + table[scenario] / 100
        implied = change["births"] * (1 - death * change["mortality"]) / (1 - death)
        assert implied == pytest.approx(change["survivors"], abs=0.00015), scenario
    replaced = -table["no-replacement", "births"] / 100 / death
    assert table["no-replacement", "replacement_births"] == pytest.approx(replaced, abs=0.005)
