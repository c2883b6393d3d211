from math import inf

import numpy as np
import pandas as pd
import pytest

import bayes_fertility as bf
from bayes_fertility.errors import Notice
from bayes_fertility.spec import load_spec, published, shipped_names
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.labels.expressions import zero_range
from bayes_fertility.spec.labels.terms import Labels
from tests.histories.readers.samples import labelled


def own_spec(formula, **keys):
    return load_spec({"family": "duration", "equations": {"interval": formula}, **keys})


@pytest.mark.parametrize(
    ("term", "label"),
    [
        ("previous_died", "Previous child died"),
        ("I(((year-1900)/10)**2)", "Year, squared"),
        ("I((year-1900)/10)", "Year, per 10"),
        ("I(1-female)", "Boy"),
        ("log(preceding_interval/36)", "Preceding interval, log"),
        ("max(mother_age - 30, 0)", "Mother's age (years), above 30"),
        ("log(min(x/24, 1))", "X, log below 24"),
        ("max(log(x/18),0)", "X, log above 18"),
        (
            "I(where(missing(preceding_interval),24,preceding_interval)<19)",
            "Preceding interval under 19 months",
        ),
        ("I(a > 1 and (b == 2 or c))", "A over 1 and (B is 2 or C)"),
        ("I(x - 5 > 0)", "x - 5 > 0"),  # and never "X over 0"
        ("`m.age`:land_owned", "M.age × Land owned"),
        ("rain(12, 23)", "Rain 12–23 months earlier"),
    ],
)
def test_a_term_by_rule(term, label):
    assert Labels(own_spec(term)).term("interval", term) == label


@pytest.mark.parametrize(
    ("term", "label"),
    [
        ("died | region[North]", "Child died, group effect (Region: North)"),
        ("sd(died | region)", "SD: Child died, by Region"),
        ("sd(s(mother_age))", "SD: Mother's age, smooth"),
        ('C(faith, "Hindu")[T.Muslim]', "Faith: Muslim (vs Hindu)"),
    ],
)
def test_groups_smooths_and_named_references(term, label):
    spec = own_spec('s(mother_age) + (died | region) + C(faith, "Hindu")')
    assert Labels(spec).term("interval", term) == label


@pytest.mark.parametrize(
    "text", ["max(x - 3, 0)", "log(min(x/3, 1))", "max(log(x/3), 0)", "log(x/3)", "I(2*x-6)"]
)
def test_the_range_of_zeros_is_where_the_factor_is_zero(text):
    x, factor = np.arange(1.0, 7), Expression(text)
    low, high = zero_range(factor)
    assert ((factor.evaluate({"x": x}) == 0) == ((x >= low) & (x <= high))).all()
    assert 3 in (low, high) and {low, high} <= {3, inf, -inf}


@pytest.mark.parametrize("model", shipped_names())
def test_no_published_estimate_shows_a_formula(model):
    spec = load_spec(model)
    for variant in [spec, *map(spec.with_variant, spec.variant_names)]:
        words = Labels(variant).worded(published.rows_for(variant, "estimate"))
        assert not [text for text in {*words["equation"], *words["term"]} if set(text) & set("_[*")]


def test_derived_figures_carry_their_units():
    labels = Labels(load_spec("bhalotra-van-soest"))
    assert labels.equation("marginal(mortality)").endswith("(percentage points)")
    assert labels.term("turning_point(mortality)", "mother_age") == "Mother's age (years)"
    assert labels.term("persistence", "state_dependence_share").endswith("(%)")
    assert labels.equation("expected_spacing").endswith("(months)")


def test_terms_that_a_rule_words_alike_show_their_keys():
    terms = ["I(x**2)", "I((x-1)**2)"]
    table = pd.DataFrame({"equation": "interval", "term": terms})
    assert Labels(own_spec(" + ".join(terms))).terms(table) == [f"X, squared [{term}]" for term in terms]


def test_a_label_of_nothing_is_noted():
    with pytest.warns(Notice, match='"rurall"; did you mean "rural"'):
        own_spec("rural", labels={"rurall": "Village"})


def test_the_spec_outranks_the_file_which_outranks_the_rule_even_after_saving(tmp_path):
    rng, size = np.random.default_rng(0), 120
    table = pd.DataFrame({name: rng.integers(0, 2, size) for name in ("q1", "q2", "q3", "urban")})
    table = table.assign(mother=range(size), closed=1, months=rng.uniform(10, 60, size))
    table["q4"] = rng.integers(1, 3, size)
    values = {
        "q2": {0: "tenant", 1: "owner"},
        "q4": {1: "Hindu", 2: "Muslim"},
        "urban": {0: "urban", 1: "rural"},
    }
    variables = {"q1": "of the file", "q2": "tenure", "q4": "religion", "urban": "residence"}
    file = labelled(tmp_path / "a.dta", table, values, variables)
    fit = bf.fit(own_spec("q1 + q2 + q3 + q4 + urban", labels={"q1": "Of the spec"}), file, method="ml")
    fit.save(tmp_path / "fit")
    again = bf.load_fit(tmp_path / "fit")
    assert dict(again.labels.beside(again.summary)[["term", "label"]].to_numpy()[1:-1]) == {
        "q1": "Of the spec",
        "q2": "Tenure: owner (vs tenant)",
        "q3": "Q3",
        "q4[T.Muslim]": "Religion: Muslim (vs Hindu)",
        "urban": "Urban",  # the reader has turned its codes round
    }


def test_a_message_gives_the_label_and_then_the_key():
    keys = [("interval", "previous_died"), ("spread", "value")]
    assert Labels(own_spec("previous_died")).listed(keys) == (
        "Previous child died [interval: previous_died]; spread"
    )


def test_a_condition_is_worded_by_its_own_values():
    condition, values = "I(order > 3)", {"0": "up to the third birth", "1": "from the fourth"}
    labels = Labels(own_spec(f"{condition} * urban", labels={condition: {"label": "Late", "values": values}}))
    assert labels.term("interval", f"{condition}:urban") == "Late × Urban"
    assert [labels.state(Expression(condition), on) for on in (False, True)] == [*values.values()]
    assert labels.state(Expression("urban"), False) == "Urban: no"
