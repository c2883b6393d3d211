"""Scoreboards of fits with chosen estimates, so that every status has a known answer."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

from bayes_fertility.analysis.comparison import rank
from bayes_fertility.analysis.comparison.columns import (
    Outcome,
    Request,
    numbers_elsewhere,
    published_numbers,
    requests,
)
from bayes_fertility.analysis.comparison.nested import likelihood_ratio
from bayes_fertility.analysis.comparison.scoreboard import scoreboard
from bayes_fertility.common.files import shipped
from bayes_fertility.spec import load_spec, published
from bayes_fertility.spec.papers import shipped_papers
from tests.analysis.comparison.fakes import INDIA, MODEL, fake_fit

PAPERS = shipped_papers()


def board_of(name, variant, fit, simulations=None):
    """Every other column has failed."""
    outcomes = dict.fromkeys(requests(PAPERS[name]), Outcome(problem="no data"))
    board = scoreboard(PAPERS[name], outcomes | {Request(name, variant): Outcome(fit, simulations)})
    return board[board["variant"] == variant].set_index(["equation", "term"]).sort_index()


def row(board, equation, term):
    return board.loc[[(equation, term)]].iloc[0]


def test_every_published_number_has_one_row_and_every_lack_a_reason():
    boards = [
        scoreboard(paper, dict.fromkeys(requests(paper), Outcome(problem="no data")))
        for paper in PAPERS.values()
    ]
    lines = sum(len(pd.read_csv(path)) for path in shipped("data").glob("*/*.csv"))
    board = pd.concat(boards)
    assert len(PAPERS) == 5 and len(board) + sum(numbers_elsewhere(list(PAPERS.values())).values()) == lines
    assert (board["status"] == "not comparable").all()
    assert board["reason"].str.match("not fitted: no data|left out: .").all()
    assert [(b["headline"] > 0).sum() for b in boards] == [len(paper.findings) for paper in PAPERS.values()]


@pytest.mark.parametrize("paper", PAPERS.values(), ids=list(PAPERS))
def test_a_paper_names_only_what_its_specs_have(paper):
    for request in requests(paper):
        assert {request.variant, request.sample} - {""} <= set(load_spec(request.model).variant_names)
    columns = published_numbers(paper)
    for model, own in paper.models.items():
        assert set(own.nuts) <= set(columns["column"][columns["model"] == model])
    for reading in paper.readings:
        assert {*reading.scenarios, *reading.scenarios.values()} <= set(load_spec(paper.name).scenarios)


@pytest.mark.parametrize("scale", published.SCALES)
def test_our_figures_go_back_to_the_papers_scale(scale):
    ours = pd.Series(published.SCALES[scale][0](np.array([0.3])))
    assert published.on_their_scale(ours, pd.Series([scale])) == pytest.approx([0.3])


@pytest.mark.parametrize(("shift", "status"), [(2.9, "agrees"), (3.1, "differs")])
def test_a_ratio_is_judged_as_a_log_and_shown_as_a_ratio(shift, status):
    column = "ghana-birth2-model2"
    fit = fake_fit("gyimah", column, shift, twin_of=f"gyimah:{column}")
    found = row(board_of("gyimah", column, fit), "interval", "died:died_before_conception")
    se = 0.02 / 0.58
    assert found[["published", "ours", "lower"]].tolist() == pytest.approx(
        [0.58, 0.58 * np.exp(shift * se), 0.58 * np.exp((shift - 1.96) * se)]
    )
    assert (found["status"], found["rests_on"], found["headline"]) == (status, "simulated data", 1)
    assert bool(found["reason"]) == (status == "differs")


@pytest.mark.parametrize(
    ("run", "estimate", "descriptive"),
    [
        ({"twin_of": f"{MODEL}:published"}, "agrees", "not comparable"),
        ({"twin_of": f"{MODEL}:published", "converged": False}, "not comparable", "not comparable"),
        ({"twin_of": None, "survey": INDIA}, "differs", "agrees"),
        ({"twin_of": None}, "not comparable", "not comparable"),
    ],
)
def test_the_data_decides_what_may_be_claimed(run, estimate, descriptive):
    fit = fake_fit(shift=1.0, derived=[("sample", "mean(died|later)", 0.0635, np.nan)], **run)
    board = board_of(MODEL, "published", fit)
    assert row(board, "mortality", "previous_died")["status"] == estimate
    assert row(board, "sample", "mean(died|later)")[["ours", "status"]].tolist() == [
        pytest.approx(6.35),
        descriptive,
    ]
    assert ((board["reason"] == "") == (board["status"] == "agrees")).all()


def test_a_simulation_agrees_within_a_tenth_and_a_reading_changes_no_status():
    figures = [
        ("benchmark", "mortality", 7.0, np.nan),
        ("no-replacement", "births", 2.6, -4.05),  # published: -3.72
        ("no-replacement", "survivors", 2.5, -3.9),  # -3.47
        ("no-replacement", "median_interval", 40.0, 4.7),
        ("no-replacement", "geometric_interval", 40.0, 6.35),
    ]
    table = pd.DataFrame(figures, columns=["scenario", "outcome", "level", "change_percent"]).assign(
        mc_error=0.01, **dict.fromkeys(["lower", "upper", "change", "change_lower", "change_upper"], np.nan)
    )
    simulations = SimpleNamespace(table=table, paths=table.head(1).assign(order=1), axis="order")
    fit = fake_fit("van-soest-saha", twin_of="van-soest-saha:published")
    board = board_of("van-soest-saha", "published", fit, simulations)
    assert row(board, "benchmark", "mortality")[["published", "ours"]].tolist() == [68.5, 70]
    statuses = [
        row(board, "no-replacement", term)["status"] for term in ("births", "survivors", "median_interval")
    ]
    assert statuses == ["agrees", "differs", "differs"]
    assert row(board, "no-replacement", "median_interval")["readings"].startswith("6.35 if")


def test_the_test_of_no_frailty_halves_its_p_value():
    full, restricted = (
        fake_fit("gyimah", f"ghana-birth2-model{n}", log_likelihood=value, parameters=22 + n, source="a")
        for n, value in ((2, -100.0), (1, -102.0))
    )
    assert likelihood_ratio(full, restricted) == pytest.approx((4, 1, chi2.sf(4, 1) / 2))
    assert "chi-square(1) = 4.00, p = 0.0228" in rank({"two": full, "one": restricted}).notes[1]
    full.summary = full.summary.replace({"frailty_variance": "another_covariate"})
    assert likelihood_ratio(full, restricted).p == pytest.approx(chi2.sf(4, 1))
