import numpy as np
import pandas as pd
import pytest

from bayes_fertility.analysis.checks.measures import ALL, Measure, Split


def test_shares_with_a_next_birth_match_lifelines_by_group_with_weights():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "months": rng.integers(1, 60, 400).astype(float),
            "closed": rng.integers(0, 2, 400).astype(float),
            "weight": rng.integers(1, 4, 400).astype(float),
            "x": rng.random(400),
        }
    )
    shares, cases = Measure("next birth", Split.bands("x", "x", [0.5]), [12, 30.5, 70])(frame)
    parts = [frame[frame["x"] < 0.5], frame[frame["x"] >= 0.5]]
    # lifelines 0.30.3, for each part: 1 - KaplanMeierFitter().fit(months, closed, weights=weight).predict(t)
    low, high = (
        [0.0872451692989, 0.21911771796, 0.891447219346],
        [0.120701119275, 0.321248103697, 0.831388369696],
    )
    assert shares == pytest.approx(low + high)
    assert list(cases) == [len(parts[0]), len(parts[0]), 0, len(parts[1]), len(parts[1]), 0]


def test_deaths_count_only_children_who_were_followed_and_births_count_all():
    frame = pd.DataFrame(
        {
            "died": [1.0, 0, 0, 1],
            "observed": [True, True, False, False],
            "weight": [3.0, 1, 1, 5],
            "x": ["a", "a", "b", None],
        }
    )
    assert [list(part) for part in Measure("deaths", ALL)(frame)] == [[0.75], [2]]
    assert list(Measure("births", Split.levels("x", "x", pd.Index(["a", "b"])))(frame)[0]) == [0.8, 0.2]
