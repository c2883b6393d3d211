import numpy as np
import pytest

from bayes_fertility.analysis.comparison import compare, compare_with_published
from bayes_fertility.errors import SpecError
from bayes_fertility.output.report.saved import read_simulations
from tests.analysis.comparison.fakes import INDIA, MODEL, fake_fit


def row(comparison, equation, term):
    return comparison.table.set_index(["equation", "term"]).sort_index().loc[equation].loc[term]


@pytest.mark.parametrize(
    ("run", "shift", "kind", "z", "verdict"),
    [
        ({"survey": INDIA}, 0.4, "replication", 0.4, "agrees"),
        ({"survey": INDIA}, -0.6, "replication", -0.6, "differs"),
        ({"twin_of": MODEL}, 5.8, "recovery", 2.9, "agrees"),
        ({"twin_of": MODEL}, 6.2, "recovery", 3.1, "differs"),
        ({"survey": {"code": "ZZ6"}}, 0.0, "transfer", np.nan, ""),
    ],
)
def test_each_kind_has_its_own_z_and_limit(run, shift, kind, z, verdict):
    comparison = compare(fake_fit(shift=shift, widen=2.0, **run))
    lag = row(comparison, "mortality", "previous_died")
    assert (comparison.kind, lag["verdict"]) == (kind, verdict)
    assert (lag["published"], lag["published_se"], lag["sd_ratio"]) == (0.320, 0.068, 2.0)
    assert lag["z"] == pytest.approx(z, nan_ok=True)


def test_a_transfer_claims_nothing():
    comparison = compare(fake_fit())
    assert (comparison.table["verdict"] == "").all() and comparison.table["z"].isna().all()
    assert not comparison.findings and np.isnan(comparison.coverage)


@pytest.mark.parametrize(("births", "kind"), [(29200, "replication"), (29100, "transfer")])
def test_a_replication_needs_the_published_counts(births, kind):
    comparison = compare(fake_fit(survey=INDIA, counts={"mothers": 7286, "births": births}))
    assert comparison.kind == kind
    assert f"births {births:,}, published 29,747" in comparison.notes[0]


@pytest.mark.parametrize(
    ("model", "variant", "twin_of", "kind"),
    [
        (MODEL, None, f"{MODEL}:published", "recovery"),
        (MODEL, "no-heterogeneity", MODEL, "transfer"),
        (MODEL, "no-cluster", f"{MODEL}:no-cluster", "recovery"),
        ("gyimah", None, "gyimah:ghana", "recovery"),
        ("gyimah", "inverse-gaussian", "gyimah:ghana", "transfer"),
        ("van-soest-saha", "published", "van-soest-saha", "recovery"),
        (MODEL, "published", f"{MODEL}:no-heterogeneity", "transfer"),
        (MODEL, "published", "van-soest-saha", "transfer"),
        (MODEL, "published", "unknown:model", "transfer"),
        ("van-soest-saha", "treatment-logistic", "van-soest-saha:treatment", "transfer"),
        ("van-soest-saha", "treatment", "van-soest-saha:published", "transfer"),
    ],
)
def test_only_a_simulation_of_the_fitted_model_is_a_recovery(model, variant, twin_of, kind):
    assert compare(fake_fit(model, variant, twin_of=twin_of)).kind == kind


def test_what_cannot_be_compared_says_why():
    fit = fake_fit(survey=INDIA, derived=[("total", "var(mortality)", 0.17, 0.03)])
    fit.summary = fit.summary[~fit.summary["term"].str.startswith("caste")]
    comparison = compare(fit)
    for equation, term, reason in [
        ("mortality", "caste[T.missing]", "lacks it"),
        ("mother", "loading(interval,interval)", "unidentified"),
        ("marginal(continuation)", "caste[T.missing]", "misprint"),
        ("total", "var(mortality)", "no standard error is published"),
    ]:
        found = row(comparison, equation, term)
        assert found["verdict"] == "not comparable" and reason in found["reason"] and np.isnan(found["z"])


def test_a_misprint_is_kept_beside_its_correction():
    found = row(compare(fake_fit("van-soest-saha", twin_of="van-soest-saha")), "first_mortality", "Intercept")
    assert (found["published"], found["corrected"], found["verdict"]) == (-0.6178, 0.6178, "not comparable")


def test_a_note_names_the_departures_from_the_published_model():
    assert not compare(fake_fit()).notes
    (note,) = compare(fake_fit("van-soest-saha", None)).notes
    assert "effects.cluster = true (published: false)" in note and "windows" in note


def test_a_spec_can_add_a_note():
    fit = fake_fit()
    fit.spec = fit.spec.changed(published={"note": "The paper fits each parity apart."})
    assert compare(fit).notes == ("The paper fits each parity apart.",)


def test_coverage_counts_the_published_estimates_inside_our_intervals():
    fit = fake_fit(twin_of=MODEL)
    fit.summary.loc[fit.summary["equation"] == "interval", ["lower", "upper"]] = [90.0, 99.0]
    assert compare(fit).coverage == pytest.approx(70 / 95)


def test_a_calibrated_figure_is_no_check():
    derived = [
        ("sample", "share(sterilised|last)", 0.5, np.nan),
        ("sample", "mean(order)", 3.179 * 1.1, np.nan),
    ]
    findings = "\n".join(compare(fake_fit(twin_of=MODEL, derived=derived)).findings)
    assert "1 differ from the paper's by 10.0%" in findings
    assert "1 that the simulation was calibrated to" in findings


def test_precision_allows_for_a_small_simulation():
    findings = "\n".join(compare(fake_fit(twin_of=MODEL, widen=2, counts={"mothers": 7286 / 4})).findings)
    assert "median 2.00" in findings and "expect 2.00" in findings


def test_simulations_are_levels_for_the_benchmark_and_changes_otherwise(tmp_path):
    header = "scenario,outcome,level,change_percent,published"
    rows = "benchmark,births,4.0,,4.125\nno-scarring,births,3.9,-1.0,-0.15\nno-links,births,3,-25,\n"
    (tmp_path / "counterfactuals.csv").write_text(f"{header}\n{rows}")
    (tmp_path / "counterfactuals_by_order.csv").write_text(f"order,{header}\n2,benchmark,mortality,7,,6.89\n")
    figures = compare_with_published(fake_fit(twin_of=MODEL), read_simulations(tmp_path)).figures
    found = figures.query("quantity == 'simulation'")[["published", "ours"]].to_numpy().tolist()
    assert found == [[4.125, 4.0], [-0.15, -1.0], [6.89, 7.0]]


def test_the_saved_table_starts_with_the_documented_columns(tmp_path):
    compare(fake_fit()).save(tmp_path)
    header = (tmp_path / "comparison.csv").read_text().splitlines()[0]
    assert header.startswith("table,equation,term,published,published_se,mean,sd,z,verdict,reason")


def test_a_spec_without_tables_is_refused():
    fit = fake_fit()
    fit.spec = fit.spec.changed(published=False)
    with pytest.raises(SpecError, match="no published tables"):
        compare(fit)
