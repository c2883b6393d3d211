import numpy as np
import pandas as pd
import pytest
from scipy.stats import logistic, norm

from bayes_fertility.families.sequence.effects import describe, effect_totals, variance_shares
from bayes_fertility.families.sequence.parts.curves import interval_curves
from bayes_fertility.families.sequence.parts.marginal_effects import marginal_effects, split_persistence
from bayes_fertility.families.sequence.parts.turning_points import turning_points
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
ETA = 0.5 - 0.4 * np.log(24) - 0.001 * (21.5**2 + 22.5**2) / 2  # 24 is the geometric mean of 18 and 32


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


def test_a_published_probability_still_loads_and_forces_nothing():
    spec = SPEC.changed(published={"tables": "unused", "benchmark_probability": {"continuation": 0.5}})
    found = marginal_effects(spec, BIRTHS, DRAWS)
    assert found["marginal(continuation)", "surviving_boys"][0] == pytest.approx(-50 * norm.pdf(0.5))


def test_turning_points_by_hand():
    """0.1 (log t - 3.2)^2 is least at exp(3.2), and a death's 0.04 log t moves that to exp(3)."""
    curve = "log(preceding_interval) + I(log(preceding_interval)**2) + log(preceding_interval):previous_died"
    spec = SPEC.changed(
        equations={"mortality": f"{curve} + mother_age + I(mother_age**2) + year + I(year**3)"}
    )
    slopes = dict(zip(curve.split(" + "), [-0.64, 0.1, 0.04], strict=True))
    slopes |= {"mother_age": -1.0, "I(mother_age**2)": 0.01, "year": 1.0, "I(year**3)": 1e-3}
    values = {("mortality", term): x for term, x in slopes.items()} | {
        k: x for k, x in POINT.items() if k[0] != "mortality"
    }
    draws = pd.DataFrame([as_parameters(values | {("first_mortality", "Intercept"): 0.0})])
    found = {term: x[0] for (_, term), x in turning_points(spec, BIRTHS, draws).items()}
    oldest = BIRTHS["mother_age"].max()  # the curve turns at 50, which no mother has reached
    expected = {"preceding_interval": np.exp(3.2), "preceding_interval|previous_died": np.exp(3.0)}
    assert found == pytest.approx(expected | {"mother_age": oldest})


@pytest.mark.parametrize(("errors", "variance"), [("probit", 1.0), ("logit", np.pi**2 / 3)])
def test_shares_of_variance_by_hand(errors, variance):
    totals = {("total", "var(mortality)"): np.full(2, 0.25), ("total", "var(interval)"): np.full(2, 0.04)}
    found = variance_shares(SPEC.changed(mortality_errors=errors), totals, DRAWS)
    assert found["variance_share", "mortality"] == pytest.approx(25 / (0.25 + variance))
    assert found["variance_share", "interval"] == pytest.approx([20, 100 / 17])
    assert len(found) == 2


def test_the_curves_follow_a_known_risk_and_density():
    months = np.exp(norm.ppf(np.linspace(0.0005, 0.9995, 4000), 3.3, 0.5))
    births = pd.DataFrame({"preceding_interval": months, "died": 0.4 - 0.08 * np.log(months)})
    births = births.assign(observed=True, previous_died=np.arange(4000) % 2)
    risk, density = interval_curves(births).values()
    assert risk["died_percent"].to_numpy() == pytest.approx(40 - 8 * np.log(risk["months"]))
    assert density["density"].to_numpy() == pytest.approx(
        norm.pdf(np.log(density["months"]), 3.3, 0.5), abs=0.03
    )
    assert interval_curves(births.head(20)) == {}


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
