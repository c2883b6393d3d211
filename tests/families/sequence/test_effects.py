import numpy as np
import pandas as pd
import pytest
from scipy.stats import logistic, norm

from bayes_fertility.families.sequence.effects import describe, effect_totals
from bayes_fertility.families.sequence.parts.marginal_effects import marginal_effects, split_persistence
from bayes_fertility.histories import Histories, birth_variables
from bayes_fertility.spec import parse_spec
from bayes_fertility.spec.parameters import EffectStructure, as_parameters

SPEC = parse_spec("""
family = "sequence"
[equations]
mortality = "previous_died + log(preceding_interval) + group + I(mother_age**2)"
first_mortality = "1"
interval = "died"
continuation = "surviving_boys"
""")
# Second children come after 18 and 32 months, at ages 21.5 and 22.5. The last child was only just born.
TABLE = pd.DataFrame(
    {
        "mother": [1, 1, 2, 2, 2],
        "mother_born": [760, 760, 762, 762, 762],
        "born": [1000, 1018, 1000, 1032, 1100],
        "observed_until": 1100,
        "female": [0, 0, 0, 1, 1],
        "death_age": [0, np.nan, np.nan, np.nan, 0],
        "group": ["b", "b", "a", "a", "a"],
    }
)
BIRTHS = birth_variables(Histories.from_table(TABLE), 1)
COEFFICIENTS = {
    "mortality": {
        "Intercept": 0.5,
        "previous_died": 0.3,
        "log(preceding_interval)": -0.4,
        "group[T.b]": 0.2,
        "I(mother_age**2)": -0.001,
    },
    "interval": {"Intercept": 3.0, "died": -0.25, "sigma": 0.4},
    "continuation": {"Intercept": 1.0, "surviving_boys": -0.5},
}
POINT = as_parameters({(name, term): x for name, terms in COEFFICIENTS.items() for term, x in terms.items()})
DRAWS = pd.DataFrame([POINT, 2 * POINT])
ETA = 0.5 - 0.4 * np.log(24) - 0.001 * 22**2  # 24 is the geometric mean of 18 and 32


@pytest.mark.parametrize(("errors", "distribution"), [("probit", norm), ("logit", logistic)])
def test_marginal_effects_by_hand(errors, distribution):
    found = marginal_effects(SPEC.changed(mortality_errors=errors), BIRTHS, DRAWS)
    expected = {
        ("marginal(mortality)", "probability"): distribution.cdf(ETA),
        ("marginal(mortality)", "previous_died"): distribution.cdf(ETA + 0.3) - distribution.cdf(ETA),
        ("marginal(mortality)", "group[T.b]"): distribution.cdf(ETA + 0.2) - distribution.cdf(ETA),
        ("marginal(mortality)", "log(preceding_interval)"): -0.4 * distribution.pdf(ETA),
        ("marginal(mortality)", "mother_age"): -0.001 * 2 * 22 * distribution.pdf(ETA),
        ("marginal(continuation)", "probability"): norm.cdf(0.5),
        ("marginal(continuation)", "surviving_boys"): -0.5 * norm.pdf(0.5),
    }
    assert {key: values[0] / 100 for key, values in found.items()} == pytest.approx(expected)
    assert found["marginal(mortality)", "probability"][1] == pytest.approx(100 * distribution.cdf(2 * ETA))


def test_effects_can_be_taken_at_a_published_probability():
    spec = SPEC.changed(published={"tables": "unused", "benchmark_probability": {"continuation": 0.5}})
    found = marginal_effects(spec, BIRTHS, DRAWS)
    assert found["marginal(continuation)", "surviving_boys"] == pytest.approx(
        norm.pdf(0) * np.array([-50, -100])
    )
    assert found["marginal(continuation)", "probability"][0] == pytest.approx(100 * norm.cdf(0.5))


def test_the_split_of_persistence_by_hand():
    found = {term: x[0] for (_, term), x in split_persistence(SPEC, BIRTHS, DRAWS, raw=20.0).items()}
    direct, through = 100 * (norm.cdf(ETA + 0.3) - norm.cdf(ETA)), 100 * norm.pdf(ETA) * 0.4 * 0.25
    assert (found["direct"], found["through_interval"]) == pytest.approx((direct, through))
    assert found["state_dependence_share"] == pytest.approx(5 * (direct + through))
    assert found["heterogeneity_share"] == pytest.approx(100 - 5 * (direct + through))


def test_no_shares_are_given_of_no_persistence():
    assert ("persistence", "heterogeneity_share") not in split_persistence(SPEC, BIRTHS, DRAWS, raw=-1.0)


def test_totals_add_the_levels_covariances():
    values = {("mother", "sd(a)"): 3, ("mother", "sd(b)"): 1, ("mother", "corr(a,b)"): 0.6}
    values |= {("cluster", "sd(a)"): 4, ("cluster", "sd(b)"): 0, ("cluster", "corr(a,b)"): 0}
    found = effect_totals(EffectStructure(("a", "b")), pd.DataFrame([as_parameters(values)]))
    assert found["total", "sd(a)"] == pytest.approx(5)
    assert found["total", "corr(a,b)"] == pytest.approx(1.8 / 5)
    assert found["mother", "loading(b,b)"] == pytest.approx(0.8)
    assert effect_totals(EffectStructure(("a", "b")), DRAWS) == {}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("mean(died)", 1 / 4),
        ("mean(died|first)", 1 / 2),
        ("median(preceding_interval)", 32),
        ("mean(preceding_interval|previous_survived)", 50),
        ("share(18<=preceding_interval<24)", 1 / 3),
        ("mean(order|last)", 2.5),
        ("sd(order|last)", 0.5**0.5),
        ("share(group[b])", 2 / 5),
        ("share(caste[b])", np.nan),
        ("mean(distance)", np.nan),
        ("raw", np.nan),
    ],
)
def test_a_descriptive_is_computed_from_its_name(name, expected):
    assert describe(name, BIRTHS) == pytest.approx(expected, nan_ok=True)
