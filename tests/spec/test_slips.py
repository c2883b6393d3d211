import numpy as np
import pandas as pd
import pytest

from bayes_fertility.errors import SpecError
from bayes_fertility.spec.design import Design
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.formula import Formula

FRAME = pd.DataFrame(np.random.default_rng(0).uniform(1, 9, (40, 3)), columns=["k", "m", "n"])


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("k + k^2", "I(k^2)"),
        ("m + (k)**3", "I(k**3)"),
        ("log(k)^2", "I(log(k)^2)"),
        ("k*k", "I(k**2)"),
        ("m + k:k", "I(k**2)"),
        ("k - m", "I(k - m)"),
        ("k/m", "I(k/m)"),
    ],
)
def test_arithmetic_among_terms_is_refused_with_a_spelling_that_works(text, remedy):
    with pytest.raises(SpecError) as refusal:
        Design.build(Formula(text), FRAME, "data")
    assert remedy in str(refusal.value)
    assert Design.build(Formula(remedy), FRAME, "data").terms == ("Intercept", remedy)


@pytest.mark.parametrize("group", [["a", "b"], [0, 1]])
def test_a_category_or_a_dummy_nests(group):
    frame = FRAME.assign(g=group * 20)
    nested, spelled = (Design.build(Formula(text), frame, "data") for text in ("g/k", "g + g:k"))
    assert nested.terms == spelled.terms


def test_leaving_a_variable_out_does_not_hide_a_power():
    with pytest.raises(SpecError, match="alone"):
        Formula("k^2 + m").without(["m"])


@pytest.mark.parametrize(
    ("text", "count"), [("(k + m + n)^2", 7), ("k*m - m", 3), ("k - 1", 1), ("-1 + k", 1)]
)
def test_the_algebra_of_terms_stays(text, count):
    assert len(Design.build(Formula(text), FRAME, "data").terms) == count


def test_operators_bind_as_in_stata():
    k, m = FRAME["k"], FRAME["m"]
    expected = {
        "k > 3 & k < 6": (k > 3) & (k < 6),
        "k < 2 | m > 5 & k > 4": (k < 2) | ((m > 5) & (k > 4)),
        "m + 2 * k^2 / 100": m + 2 * k**2 / 100,
    }
    for text, values in expected.items():
        np.testing.assert_allclose(Expression(text).evaluate(FRAME), values.astype(float))
    assert Expression('`a^b` == "R&D"').evaluate({"a^b": np.array(["R&D", "x"])}).tolist() == [1, 0]


def test_labels_that_differ_by_a_space_are_two_terms():
    assert len(Formula('I(g == "a b") + I(g == "ab") + I(g=="ab")').terms) == 2
