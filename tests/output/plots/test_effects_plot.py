from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_fertility as bf
from bayes_fertility.output.effects import effects_table
from bayes_fertility.output.report import write_views


def drawn(axes):
    """By label, our estimate and the published one."""
    ours, theirs = (line.get_xdata() for line in axes.lines[1:])
    return {label.get_text(): pair for label, *pair in zip(axes.get_yticklabels(), ours, theirs, strict=True)}


def test_the_main_effects_stand_beside_the_published_ones_in_natural_units(twin_fit):
    mortality, interval, _ = twin_fit.plot().axes
    key = "marginal(mortality)", "previous_died"
    points = twin_fit.derived.set_index(["equation", "term"])["mean"][key]
    assert mortality.get_xlabel() == "Percentage points"
    assert list(drawn(mortality)) == ["Previous child died", "Preceding interval, 10% longer"]
    assert drawn(mortality)["Previous child died"] == pytest.approx([points, np.nan], nan_ok=True)
    assert interval.get_xlabel().startswith("Time ratio")
    assert drawn(interval)["Child died"] == pytest.approx(
        np.exp([twin_fit.point["interval", "died"], -0.243])
    )
    marginal = replace(twin_fit, spec=twin_fit.spec.with_variant("published")).plot().axes[0]
    assert drawn(marginal)["Previous child died"][1] == 4.254
    assert "simulated" in mortality.figure.get_supxlabel()


def test_a_named_equation_has_all_its_effects(twin_fit):
    assert "Religion: Muslim (vs Hindu)" in drawn(*twin_fit.plot("mortality").axes)
    assert twin_fit.plot("first_mortality").axes[0].get_xlabel() == "Coefficient"
    with pytest.raises(bf.InputError, match='did you mean "mortality"'):
        twin_fit.plot("mortalty")


def test_a_curve_in_the_interval_is_read_at_a_few_lengths():
    rng, size = np.random.default_rng(0), 200
    table = pd.DataFrame({"mother": range(size), "closed": 1, "months": rng.uniform(10, 60, size)})
    table["preceding_interval"] = rng.uniform(10, 60, size)
    terms = ["preceding_interval", "I(preceding_interval**2)"]
    fit = bf.fit({"family": "duration", "equations": {"interval": "+".join(terms)}}, table, method="ml")
    line, square = fit.point["interval"][terms]
    expected = [np.exp(line * (months - 36) + square * (months**2 - 36**2)) for months in (18, 24, 48)]
    assert list(effects_table(fit)["estimate"]) == pytest.approx(expected)


def test_a_users_label_stays_text_in_the_figure_the_page_and_the_tables(own_fit, tmp_path):
    label = r"=1+1 $\nosuch{$ <b>"
    fit = replace(own_fit, spec=own_fit.spec.changed(labels={"income": label}))
    fit.plot().savefig(tmp_path / "figure.pdf")
    assert b"/Type3" not in (tmp_path / "figure.pdf").read_bytes()
    write_views(tmp_path, fit)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;, 10% higher" in page and "<b>" not in page
    assert page.index("<img") < page.index("<h2>Main effects")
    for name in ("effects.csv", "term_labels.csv"):
        assert pd.read_csv(tmp_path / name, index_col="term")["label"]["log(income)"].startswith("'=1+1")
