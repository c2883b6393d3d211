"""The calibration script's own arithmetic, and one run of it."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def calibration(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "scripts")
    return import_module("calibration")


def test_only_ranks_that_are_not_uniform_leave_the_band(calibration):
    rng, top = np.random.default_rng(0), calibration.RANKS - 1
    chances = {"right": rng.random(100), "biased": rng.beta(2, 1, 100), "narrow": rng.beta(0.3, 0.3, 100)}
    ranks = pd.DataFrame({name: rng.binomial(top, chance) for name, chance in chances.items()})
    table = ranks.rename_axis("run").reset_index().melt("run", var_name="term", value_name="rank")
    curves = calibration.rank_curves(table.assign(equation="a"))
    assert calibration.outside(curves) == ["a: biased", "a: narrow"]
    named = calibration.plot_ranks({"a": curves}).axes[0].get_legend().get_texts()
    assert [text.get_text() for text in named] == ["a: biased", "a: narrow"]


def test_runs_are_saved_and_not_made_twice(calibration, tmp_path, capsys):
    made = calibration.complete("cox", 1, tmp_path)
    assert made["rank"].between(0, calibration.RANKS - 1).all() and len(made) == 4
    pd.testing.assert_frame_equal(calibration.complete("cox", 1, tmp_path), made, check_dtype=False)
    assert capsys.readouterr().out.count("run 1 of 1") == 1
