from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayes_fertility.families.spells.statistics import censoring_times, descriptives, kaplan_meier, log_rank
from bayes_fertility.output.plots.survival import plot_kaplan_meier
from tests.families.cox.cases import some_spells

GROUPS = {"$x_$": "x == 1", "absent": "y > 0", "everyone": "x >= 0"}


def test_curves_and_their_intervals_match_lifelines():
    table = some_spells().table
    curve = kaplan_meier(table, GROUPS).query("curve == 'others'").set_index("months")
    # lifelines 0.30.3: KaplanMeierFitter().fit(months, closed) of the spells with x == 0. The columns are
    # its survival_function_, confidence_interval_ and event_table["at_risk"].
    expected = pd.read_csv(Path(__file__).with_name("lifelines-kaplan-meier.csv"), index_col="months")
    np.testing.assert_allclose(curve[["survival", "lower", "upper", "at_risk"]], expected.loc[curve.index])


def test_the_log_rank_test_matches_lifelines_and_skips_what_it_cannot_split():
    table = some_spells().table
    # lifelines 0.30.3: statistics.logrank_test of the spells with x == 0 against those with x == 1.
    (row,) = log_rank(table, GROUPS).itertuples()
    assert (row.chi2, row.p) == pytest.approx((14.2390369843, 0.000160995910363))


def test_descriptives_by_hand():
    table = pd.DataFrame(
        {"months": [20, 100, 30, 7], "closed": [1, 1, 1, 0], "window": [1, 12, 1, 1], "order": [1, 1, 2, 2]}
    )
    rows = descriptives(table).set_index("spells_of")
    assert rows.loc["pooled", ["mean", "median", "closed_from_96", "open_precise"]].tolist() == [
        50,
        30,
        1,
        0.25,
    ]
    assert rows.loc["parity 1", "closed_imprecise"] == 0.5


def test_censoring_times_have_the_distribution_that_censored_the_spells():
    table = some_spells(3000, step=0).table
    watched = censoring_times(table, np.random.default_rng(0))
    assert (watched >= table["months"]).all()
    np.testing.assert_allclose(np.percentile(watched, [20, 40, 60]), [30, 60, 90], atol=4)


def test_the_plot_has_a_panel_per_split_and_keeps_names_as_text():
    table = some_spells().table
    figure = plot_kaplan_meier(kaplan_meier(table, GROUPS), log_rank(table, GROUPS), "weeks")
    assert figure.get_supxlabel() == "Weeks since the last birth"
    figure.draw_without_rendering()
    assert [len(axes.lines) for axes in figure.axes] == [1, 2]
    assert "log-rank p" in figure.axes[1].get_title("left")
