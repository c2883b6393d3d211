"""The transcription, checked against the redundancy in the paper's own tables."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from bayes_fertility.analysis.simulation import simulation_parameters
from bayes_fertility.families.sequence.effects import effect_totals
from bayes_fertility.spec import load_spec, published

SPEC = load_spec("bhalotra-van-soest", "published")
ROWS = published.rows_for(SPEC).set_index(["equation", "term"]).sort_index()
PUBLISHED = ROWS["value"]


def value(equation, term):
    return PUBLISHED.loc[[(equation, term)]].iloc[0]


def test_t_values_are_estimates_over_standard_errors():
    rows = ROWS.dropna(subset="published_t")
    assert len(rows) == 24 + 21 + 16
    size, se = rows["published"].abs(), rows["published_se"]
    low, high = (size - 0.0005) / (se + 0.0005) - 0.005, (size + 0.0005) / (se - 0.0005) + 0.005
    assert rows["published_t"].abs().between(low, high).all()
    wrong_sign = rows[rows["published"] * rows["published_t"] < 0]
    assert list(wrong_sign["label"]) == ["t_ff"]


@pytest.mark.parametrize(("equation", "count"), [("mortality", 16), ("continuation", 14)])
def test_marginal_effects_of_dummies_follow_from_the_coefficients(equation, count):
    """The paper's looks like a mean over draws, of Phi(a + b), which is Phi((a + E b) / sqrt(1 + var b)).

    The paper doesn't say how many draws. A hundred would leave a tenth of a standard error of noise.
    """
    base = value(f"marginal({equation})", "probability") / 100
    effects = ROWS.loc[f"marginal({equation})"].dropna(subset="published_se")
    dummies = effects[effects.index.str.contains(r"\[|female|previous_died") & effects["value"].notna()]
    dummies = dummies[(dummies["status"] != "misprint") | dummies["corrected"].notna()]
    assert len(dummies) == count + (equation == "mortality")
    for term, row in dummies.iterrows():
        coefficient = ROWS.loc[equation].loc[term]
        implied = norm.cdf((norm.ppf(base) + coefficient["value"]) / np.hypot(1, coefficient["se"])) - base
        assert row["value"] == pytest.approx(100 * implied, abs=0.3 * row["se"]), term
        slope = 100 * norm.pdf(norm.ppf(base + implied))
        assert row["se"] == pytest.approx(slope * coefficient["se"], rel=0.3), term


def test_slopes_follow_from_the_coefficients():
    for equation, terms in {
        "mortality": ["log(preceding_interval)"],
        "continuation": ["no_boys", "no_girls", "surviving_boys", "surviving_girls"],
    }.items():
        density = 100 * norm.pdf(norm.ppf(value(f"marginal({equation})", "probability") / 100))
        for term in terms:
            implied = density * value(equation, term)
            assert value(f"marginal({equation})", term) == pytest.approx(implied, rel=0.015)


def test_the_benchmark_risk_follows_from_table_1_within_its_rounding():
    child = dict.fromkeys(["previous_died", "female"], 0.0) | {"order": 2.0, "year": 1986.8}
    child |= {"mother_age": 21.3, "preceding_interval": np.exp(3.32)}
    coefficients = published.parameters(SPEC)["mortality"].filter(regex=r"^[^\[]*$")
    predictor = SPEC.formulas["mortality"].predict(coefficients, child)
    assert predictor == pytest.approx(norm.ppf(0.0484), abs=0.0005 * (8.68**2 + 8.68 + 2.13**2 + 2.13 + 10))


@pytest.mark.parametrize(
    ("equation", "variable", "turn"),
    [
        ("mortality", "mother_age", 29),
        ("interval", "mother_age", 29),
        ("continuation", "mother_age", 47),
        ("interval", "(year-1900)", 80),
        ("continuation", "(year-1900)", 81),
    ],
)
def test_turning_points_are_those_of_the_text(equation, variable, turn):
    linear, square = value(equation, f"I({variable}/10)"), value(equation, f"I(({variable}/10)**2)")
    assert -10 * linear / (2 * square) == pytest.approx(turn, abs=0.5)


def test_the_loadings_of_table_a3_give_table_4():
    derived = effect_totals(SPEC.effect_structure, pd.DataFrame([published.parameters(SPEC)]))
    assert len(PUBLISHED["total"]) == 9
    for term, reported in PUBLISHED["total"].items():
        assert derived["total", term][0] == pytest.approx(reported, abs=0.003 if "corr" in term else 0.001), (
            term
        )
    for level in ("mother", "cluster"):
        for term, reported in PUBLISHED[level].filter(regex=r"\((?!first)").items():
            assert derived[level, term][0] == pytest.approx(reported)


def test_the_split_of_persistence_adds_up():
    part = PUBLISHED["persistence"]
    through = value("interval", "died") * value("marginal(mortality)", "log(preceding_interval)")
    assert part["through_interval"] == pytest.approx(through, abs=0.005)
    assert part["direct"] + through == pytest.approx(part["state_dependence"], abs=0.05)
    after = [value("sample", f"mean(died|previous_{state})") for state in ("died", "survived")]
    assert part["raw"] == pytest.approx(100 * (after[0] - after[1]))
    assert round(100 * part["state_dependence"] / round(part["raw"])) == part["state_dependence_share"]


def test_table_5_is_as_the_text_describes_it():
    lag = {
        variant: published.parameters(SPEC.with_variant(variant))["mortality", "previous_died"]
        for variant in SPEC.variant_names
    }
    assert lag["no-heterogeneity"] / lag["published"] == pytest.approx(1.8, abs=0.05)
    assert lag["no-interval-no-heterogeneity"] / lag["published"] == pytest.approx(2, abs=0.05)
    assert lag["published"] < lag["no-cluster"] < lag["no-interval"] < lag["second-lag"] == 0.431


def test_shares_add_up():
    sample = PUBLISHED["sample"]
    for covariate in ("religion", "mother_education", "father_education"):
        assert sample.filter(like=f"({covariate}[").sum() == pytest.approx(1, abs=0.005)


def test_simulated_survivors_follow_from_births_and_mortality():
    level = PUBLISHED["benchmark"]
    death = level["mortality"] / 100
    assert level["births"] * (1 - death) == pytest.approx(level["survivors"], abs=0.001)
    for scenario in set(ROWS[ROWS["table"] == "Table 6"].index.get_level_values(0)) - {"benchmark"}:
        change = 1 + PUBLISHED[scenario] / 100
        implied = change["births"] * (1 - death * change["mortality"]) / (1 - death)
        assert implied == pytest.approx(change["survivors"], abs=0.00015), scenario
    assert 98.5 < level.filter(like="births_share").sum() < level.filter(like="survivors_share").sum() < 100


@pytest.mark.parametrize("variant", ["no-interval", "no-cluster", "second-lag"])
def test_a_column_is_simulated_with_its_own_published_random_effects(variant):
    spec = SPEC.with_variant(variant)
    totals = effect_totals(spec.effect_structure, pd.DataFrame([simulation_parameters(spec)]))
    (row,) = published.rows_for(spec, "derived").itertuples()
    assert totals[row.equation, row.term][0] == pytest.approx(row.value)
