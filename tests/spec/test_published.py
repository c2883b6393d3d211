import numpy as np
import pytest

from bayes_fertility.errors import SpecError
from bayes_fertility.spec import load_spec, published


def spec_with(tmp_path, text, variant=None, /, **keys):
    (tmp_path / "table.csv").write_text(text)
    spec = load_spec("bhalotra-van-soest", variant)
    return spec.changed(published={"tables": str(tmp_path), "fill_from": False, **keys})


@pytest.mark.parametrize("scale", published.SCALES)
def test_each_scale_has_the_slope_of_its_map(scale):
    ours, slope, theirs = published.SCALES[scale]
    x = np.array([0.4])
    assert slope(x) == pytest.approx(abs(ours(x + 1e-6) - ours(x - 1e-6)) / 2e-6)
    assert theirs(ours(x)) == pytest.approx(x)


def test_published_estimates_are_put_on_our_scale(tmp_path):
    text = """table,equation,term,published,published_se,published_t,scale,corrected
T,e,ratio,2.00,0.5,,ratio,
T,e,from_t,-0.6,,-3,,
T,e,mended,-4,0.00,,,4
"""
    rows = published.rows_for(spec_with(tmp_path, text))
    np.testing.assert_allclose(rows["value"], [np.log(2), -0.6, 4])
    np.testing.assert_allclose(rows["as_published"], [np.log(2), -0.6, -4])
    np.testing.assert_allclose(rows["se"], [0.25, 0.2, np.nan])
    np.testing.assert_allclose(rows["rounding"], [0.0025, 0.05, 0.5])


COLUMNS = """table,variant,equation,term,published
T,published,e,a,1
T,published,e,b,2
T,no-c*|second-lag,e,a,3
"""


@pytest.mark.parametrize(
    ("variant", "keys", "expected"),
    [
        (None, {}, {"a": 1, "b": 2}),
        ("no-interval", {}, {"a": 1, "b": 2}),
        ("no-cluster", {}, {"a": 3}),
        ("second-lag", {"fill_from": "published"}, {"a": 3, "b": 2}),
        (None, {"variant": "second-lag"}, {"a": 3}),
    ],
)
def test_a_variant_finds_its_column(tmp_path, variant, keys, expected):
    assert published.parameters(spec_with(tmp_path, COLUMNS, variant, **keys))["e"].to_dict() == expected


def test_every_problem_of_a_table_is_listed(tmp_path):
    with pytest.raises(SpecError) as caught:
        published.rows_for(spec_with(tmp_path, "table,equation,trem,published,scale\nT,e,a,1.2*,ration\n"))
    for part in (
        "table.csv",
        '"term" is missing',
        'mean "term"',
        'mean "ratio"',
        'line 2: published is "1.2*"',
    ):
        assert part in str(caught.value)


def test_an_unknown_folder_is_refused_with_the_nearest():
    spec = load_spec("bhalotra-van-soest").changed(published={"tables": "van-soest-sah"})
    with pytest.raises(SpecError, match='did you mean "van-soest-saha"'):
        published.rows_for(spec)


def test_a_spec_without_tables_has_no_rows():
    spec = load_spec("bhalotra-van-soest").changed(published=False)
    assert published.rows_for(spec, "count").empty and published.parameters(spec).empty
