import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix

from bayes_fertility.errors import InputError, SpecError
from bayes_fertility.spec.design import Design
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.formula import Formula


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "x": rng.uniform(1, 5, 503),
            "order": rng.integers(1, 5, 503),
            "girl": rng.integers(0, 2, 503),
            "faith": rng.choice(["a:b", "c]", "d"], 503),
            "year": rng.integers(1963, 1999, 503),
        }
    )


@pytest.mark.parametrize(
    "text",
    [
        "1",
        "log(x) + girl + faith",
        "faith * girl + x:order",
        "C(order) + C(order):x",
        "0 + faith + x",
        "faith * C(order)",
        "year + I(year ** 2)",
    ],
)
def test_design_equals_formulaic(frame, text):
    design = Design.build(Formula(text), frame, "test")
    expected = model_matrix(text, frame)
    assert set(design.terms) == set(expected.columns)
    dense = expected[list(design.terms)].to_numpy(dtype=float)
    np.testing.assert_allclose(design.dense(), dense, atol=1e-9)
    gradient = np.sin(np.arange(len(frame)))
    np.testing.assert_allclose(design.pull_back(gradient), dense.T @ gradient, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(design.gram(), dense.T @ dense, atol=1e-8)
    beta = np.cos(np.arange(len(design.terms)))
    by_name = dict(zip(design.terms, beta, strict=True)) | {"sigma": 9.0}
    np.testing.assert_allclose(Formula(text).predict(by_name, frame), dense @ beta)


def test_terms_keep_their_spelling_and_reference(frame):
    design = Design.build(Formula('I((x/10)**2) + C(faith, "d")'), frame, "test")
    assert design.terms == ("Intercept", "I((x/10)**2)", 'C(faith, "d")[T.a:b]', 'C(faith, "d")[T.c]]')


def test_without_drops_every_term_of_a_variable():
    formula = Formula("a * b + {c + 1} + `m.id` + rain(12,23)").without(["a"])
    assert formula.variables == {"b", "c", "m.id", "rain(12, 23)"}
    assert len(formula.terms) == 4


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "I(x.real)",
        "I([y for y in x])",
        "I((lambda: 1)())",
        "log(x, out=x)",
        "I(x[0])",
        "y ~ x",
        "x + (1 | mother)",
        "x +",
        "log(x",
        "*".join(f"v{i}" for i in range(40)),
        "(a + b + c)**999",
        "I(" + "-" * 400 + "x)",
    ],
)
def test_only_the_allow_list_passes(text):
    with pytest.raises(SpecError):
        Formula(text)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x > 1", [0, 1, np.nan]),
        ("not x in [1, 5]", [0, 1, np.nan]),
        ("1 < x <= 2", [0, 1, np.nan]),
        ("missing(x) or x == 1", [1, 0, 1]),
        ("x > 1 and t == 'a'", [0, np.nan, 0]),
        ("where(x == 1, 5, max(x, 3))", [5, 3, np.nan]),
    ],
)
def test_missing_values_stay_missing_unless_the_answer_is_known(text, expected):
    data = pd.DataFrame({"x": [1, 2, None], "t": ["a", None, "b"]})
    np.testing.assert_array_equal(Expression(text).evaluate(data), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gril", 'did you mean "girl"'),
        ("x + I(girl * 0 + 2)", "constant"),
        ("girl + x + I(1 - girl)", r'"I\(1 - girl\)" is collinear with "girl";'),
        ("log(order - 1)", "missing or infinite"),
        ("log(faith)", "arithmetic on text"),
        ("C(x):C(year)", "more than 1000 columns"),
    ],
)
def test_unusable_terms_are_named(frame, text, message):
    with pytest.raises(InputError, match=message):
        Design.build(Formula(text), frame, "births.csv: interval")
