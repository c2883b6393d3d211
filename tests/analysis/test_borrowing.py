import pytest
from typer.testing import CliRunner

import bayes_fertility as bf
from bayes_fertility.cli import app


@pytest.fixture(scope="module")
def data():
    return bf.simulate("bhalotra-van-soest", 1500)


def reasons(priors):
    return priors.skipped.set_index(["equation", "term"])["reason"]


def test_only_estimates_that_mean_something_alone_are_borrowed(data):
    priors = bf.published_priors("bhalotra-van-soest", data, widen=2)
    assert priors["mortality"]["previous_died"].kwargs == pytest.approx({"mu": 0.32, "sigma": 2 * 0.068})
    assert "religion[T.Muslim]" in priors["mortality"] and "surviving_boys" in priors["continuation"]
    skipped = reasons(priors)["mortality"]
    assert all("curve" in skipped[term] for term in ["I((year-1900)/10)", "I(((year-1900)/10)**2)", "order"])
    assert "intercept" in skipped["Intercept"] and "flagged" in skipped["caste[T.scheduled tribe]"]
    keys = bf.prepare("bhalotra-van-soest", data).layout.keys
    assert len(priors.skipped) + sum(map(len, priors.values())) == len(keys)


def test_a_term_that_means_something_else_here_is_skipped(data):
    spec = bf.load_spec("bhalotra-van-soest").changed(
        equations={
            "mortality": "previous_died * female + order + log(preceding_interval) + religion + caste"
        },
        priors={"mortality.log(preceding_interval)": -0.4},
    )
    table = data.table[data.table["religion"] != "Hindu"]
    skipped = reasons(bf.published_priors(spec, data.with_table(table)))["mortality"]
    assert "other terms" in skipped["previous_died"] and "other terms" in skipped["order"]
    assert "the spec gives it a prior" in skipped["log(preceding_interval)"]
    assert "reference" in skipped["religion[T.other]"]


@pytest.mark.parametrize("widen", [0, -1, float("nan"), "2"])
def test_widen_is_a_number_above_zero(data, widen):
    with pytest.raises(bf.InputError, match="widen"):
        bf.published_priors("bhalotra-van-soest", data, widen)


def test_the_flag_borrows_and_the_saved_fits_comparison_is_circular(tmp_path):
    words = [
        "fit",
        "lambert-rossi",
        "--variant",
        "poorest",
        "--published-priors",
        "--widen",
        "2",
        "--draws",
        "50",
    ]
    CliRunner().invoke(app, [*words, "-o", str(tmp_path)], catch_exceptions=False)
    fit = bf.load_fit(tmp_path)
    assert (fit.tables["priors"]["origin"] == "published").sum() == 3
    assert any(notice.startswith("Not borrowed") for notice in fit.notices)
    comparison = bf.compare(fit)
    assert any("circular" in note for note in comparison.notes)
    assert set(comparison.table["verdict"]) == {"not comparable"}
