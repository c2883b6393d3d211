import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

from bayes_fertility.errors import InputError, SpecError
from bayes_fertility.families.separation import without_events
from bayes_fertility.spec import smooths
from bayes_fertility.spec.design import Design
from bayes_fertility.spec.formula import Formula, term_name
from bayes_fertility.spec.groups import AVERAGE_GROUP


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "x": rng.gamma(3, 10, 400),
            "order": rng.integers(1, 5, 400),
            "girl": rng.integers(0, 2, 400),
            "area name": rng.choice(["a", "b]:c", "d | e"], 400),
        }
    )


def test_a_smooth_spans_the_natural_cubic_splines_and_goes_on_straight(frame):
    design = Design.build(Formula("s(x, k=6)"), frame, "test")
    knots = np.unique([Formula("s(x, k=6)").column(term).bend for term in design.penalised])
    spline = CubicSpline(knots, np.sin(np.arange(6)), bc_type="natural")
    beta = np.linalg.lstsq(design.dense(), spline(frame["x"]))[0]
    x = np.linspace(-50, 300, 200)
    edge = np.clip(x, knots[0], knots[-1])
    found = Formula("s(x, k=6)").predict(dict(zip(design.terms, beta, strict=True)), {"x": x})
    np.testing.assert_allclose(found, spline(edge) + spline(edge, 1) * (x - edge), atol=1e-4)


def test_the_sd_of_a_smooth_is_its_distance_from_a_line_in_any_unit():
    for knots in ([1, 2, 4, 7, 12], [1960, 1970, 1975, 1980, 1999]):
        bends = [tuple(map(float, knots[j : j + 3])) for j in range(3)]
        x = smooths.spread_over(bends, 200)
        draws = smooths.bend_sds(bends) * np.random.default_rng(0).standard_normal((4000, 3))
        curves = np.column_stack([smooths.bend(x, bend) for bend in bends]) @ draws.T
        residuals = curves - np.vander(x, 2) @ np.polyfit(x, curves, 1)
        assert np.sqrt((residuals**2).mean()) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize(
    "text",
    [
        "s(x) + s(order) + girl",
        "s(log(x), 5):`area name` + s(x):girl",
        "(1 | order) + x + (girl | `area name`) - 1",
        "C(order) + (0 + C(order) || `area name`) + (1 | girl/order)",
        "(x * girl | I(order > 2))",
    ],
)
def test_names_alone_give_the_columns(frame, text):
    design = Design.build(Formula(text), frame, "test")
    beta = np.cos(np.arange(len(design.terms)))
    by_name = dict(zip(design.terms, beta, strict=True)) | {penalty.sd: 9.0 for penalty in design.penalties}
    np.testing.assert_allclose(Formula(text).predict(by_name, frame), design.predict(beta), atol=1e-9)
    assert [penalty.sd for penalty in design.penalties] == [f"sd({t})" for t in Formula(text).penalised]
    free = np.isin(design.terms, design.unpenalised.terms)
    np.testing.assert_allclose(design.unpenalised.dense(), design.dense()[:, free], atol=1e-9)


def test_a_slope_by_group_brings_the_intercepts_and_the_common_slope(frame):
    design = Design.build(Formula("(girl | order)"), frame, "test")
    assert design.unpenalised.terms == ("Intercept", "girl")
    assert [penalty.sd for penalty in design.penalties] == ["sd(1 | order)", "sd(girl | order)"]
    column = design.dense()[:, design.terms.index("girl | order[3]")]
    np.testing.assert_allclose(column, frame["girl"] * (frame["order"] == 3), atol=1e-12)
    assert Formula("s(x) + (0 + x | g)").penalised == ["s(x)", "x | g"]
    assert list(map(term_name, Formula("s(x) + (0 + x | g)").terms)) == ["s(x)"]


def test_a_new_group_is_the_average_one():
    coefficients = {"x": 1.0, "1 | g[1]": 5.0, "x | g[1]": 7.0}
    frame = pd.DataFrame({"x": 2.0, "g": [1, 99, AVERAGE_GROUP]})
    assert list(Formula("(x | g)").predict(coefficients, frame)) == [21, 2, 2]


def test_without_drops_a_variables_group_terms_and_keeps_the_rest():
    formula = Formula("s(a) + b + (b + {c + 1} | g) + (1 | h)")
    assert formula.without(["b", "h"]).penalised == ["s(a)", "1 | g", "c + 1 | g"]
    assert formula.without(["g", "a"]).variables == {"b", "c", "h"}


def test_a_group_without_events_is_no_separation(frame):
    closed = (frame["order"] < 4).to_numpy()
    assert without_events(Design.build(Formula("C(order)"), frame, "test"), closed)[0].any()
    assert not without_events(Design.build(Formula("girl + (1 | order)"), frame, "test"), closed)[0].any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x | g", "brackets of its own"),
        ("x:(1 | g)", "brackets of its own"),
        ("(1 | g) * x", "brackets of its own"),
        ("x - (1 | g)", "brackets of its own"),
        ("(1 | g | h)", "brackets of its own"),
        ("(1 | )", "both its sides"),
        ("(0 | g)", "both its sides"),
        ("(1 | g", "brackets of its own"),
        ("(s(x) | g)", "takes no smooth"),
        ("(1 | mother)", r"\[effects\]"),
        ("s(x):s(y)", "two smooths"),
        ("s(x, y)", "smooth of one variable"),
        ("s(x, k=2)", "3 to 40 knots"),
        ("s(x, bs=5)", "3 to 40 knots"),
        ("log(s(x))", "around the whole factor"),
    ],
)
def test_misuse_is_explained(text, message):
    with pytest.raises(SpecError, match=message):
        Formula(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("s(girl)", "at least 3 different values"),
        ("s(`area name`)", "arithmetic on text"),
        ("x + s(x)", "collinear"),
        ("s(log(order - 1))", "missing or infinite"),
        ("(1 | I(x > 0))", "constant"),
        ("(1 | ordr)", 'did you mean "order"'),
    ],
)
def test_unusable_terms_are_named(frame, text, message):
    with pytest.raises(InputError, match=message):
        Design.build(Formula(text), frame, "test")
