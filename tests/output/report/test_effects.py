from dataclasses import replace

import numpy as np
import pytest

import bayes_fertility as bf
from bayes_fertility.output.contrasts import Contrasts
from bayes_fertility.output.effects import main_terms
from bayes_fertility.output.report.effects import effects, profiles


def with_estimate(fit, term, ratio, lower, upper):
    summary = fit.summary.copy()
    summary.loc[summary["term"] == term, ["mean", "lower", "upper"]] = np.log([ratio, lower, upper])
    return replace(fit, summary=summary)


def test_an_interaction_is_the_whole_effect_where_the_other_factor_is_on(own_fit):
    found = {contrast.term: contrast for contrast in Contrasts(own_fit, "interval")}
    assert found["rural:only_girls"].weights == {"only_girls": 1, "rural:only_girls": 1}
    assert found["rural:only_girls"].change.phrase == "With only daughters (Rural: yes),"
    assert found["only_girls"].weights == {"only_girls": 1}
    assert found["only_girls"].change.phrase == "With only daughters (Rural: no),"
    assert not {"age", "I(age**2)"} & set(found)  # a curve has no single effect


def test_a_headline_decides_the_main_effects(own_fit):
    fit = replace(own_fit, spec=own_fit.spec.changed(headline=["income", "rural"]))
    assert [term for _, term in main_terms(fit)] == ["log(income)", "rural", "rural:only_girls"]


@pytest.mark.parametrize(
    ("ratios", "words"),
    [
        ((0.8, 0.7, 0.9), "the next interval is 20% shorter (95% interval: 10% to 30%)."),
        (
            (1.05, 0.98, 1.12),
            "5.0% longer (95% interval: 2.0% shorter to 12% longer, so the direction is unclear).",
        ),
        ((3.0, 1e-9, 1e9), "the data don't determine the effect."),
    ],
)
def test_a_time_ratio_in_words(own_fit, ratios, words):
    assert effects(with_estimate(own_fit, "rural", *ratios))[0].sentences["rural"].endswith(words)


def test_the_same_coefficient_of_a_weibull_is_a_hazard_ratio(own_fit):
    fit = replace(
        with_estimate(own_fit, "rural", 0.8, 0.7, 0.9), spec=own_fit.spec.changed(distribution="weibull")
    )
    assert "the hazard of the next birth is 20% lower" in effects(fit)[0].sentences["rural"]


def test_a_logged_covariate_moves_by_a_tenth(own_fit):
    sentence = effects(with_estimate(own_fit, "log(income)", *np.exp([2, 1, 3])))[0].sentences["log(income)"]
    assert sentence == "Income, 10% higher: the next interval is 21% longer (95% interval: 10% to 33%)."


def test_an_interaction_adds_its_coefficients(own_fit):
    total = own_fit.point["interval"][["only_girls", "rural:only_girls"]].sum()
    assert f"is {100 * np.expm1(total):.0f}% longer" in effects(own_fit)[0].sentences["rural:only_girls"]
    assert main_terms(own_fit)[:2] == [("interval", "only_girls"), ("interval", "rural:only_girls")]


def test_a_sequence_speaks_in_percentage_points(twin_fit):
    points = twin_fit.derived.set_index(["equation", "term"])["mean"]["marginal(mortality)", "previous_died"]
    first = next(iter(effects(twin_fit)[0].sentences.values()))
    shown = first.removeprefix("After the previous child's death, the risk of death is ").split()
    assert float(shown[0]) == pytest.approx(points, abs=0.5)
    assert shown[1:4] == ["percentage", "points", "higher"]


def small_fit(name, mothers, **changes):
    spec = bf.load_spec(name).changed(effects={"mother": False, "cluster": False}, **changes)
    return bf.fit(spec, bf.simulate(name, mothers), method="ml", progress=False)


def test_a_cox_fit_has_hazards_and_predictions():
    fit = small_fit("lambert-rossi-cox", 400)
    assert "the hazard of the next birth is" in effects(fit)[0].sentences["died"]
    within = fit.derived.query("equation == 'within_24'")["mean"].iloc[0]
    assert profiles(fit)["% with a birth within 24 months"][0].startswith(f"{100 * within:.1f} (")


def test_a_monthly_fit_has_odds_and_seasons():
    fit = small_fit("pitt-sigle", 200, equations={"birth": "mother_age + rain(9)", "mortality": "female"})
    births, deaths = effects(fit)
    assert list(births.sentences) == ["rain(9)", "mother_age"]
    assert (
        "9 months earlier, doubled (as 1 + mm): the odds of a birth in a month" in births.sentences["rain(9)"]
    )
    assert "births per woman-year" in births.context[0]
    assert deaths.sentences["female"].startswith("If the child is a girl, the odds of the child's death")
