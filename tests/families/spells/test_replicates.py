import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayes_fertility.families.spells.simulate import over_earlier, quantiles
from bayes_fertility.spec.parameters import as_parameters


def test_sums_run_over_earlier_spells_if_their_order_is_known():
    mother, values = np.array([0, 0, 0, 1, 1]), np.array([1.0, 2, 4, 8, 16])
    assert list(over_earlier(pd.DataFrame({"order": [1, 2, 3, 1, 2]}), mother, values)) == [0, 1, 3, 0, 8]
    assert list(over_earlier(pd.DataFrame(), mother, values)) == [7, 7, 7, 24, 24]


def test_quantiles_are_uniform_and_alike_within_a_cluster():
    sds = as_parameters({("mother", "sd(interval)"): 0.4, ("cluster", "sd(interval)"): 0.3})
    drawn = quantiles(pd.DataFrame({"cluster": np.arange(20_000) // 2}), sds, np.random.default_rng(0))
    assert stats.kstest(drawn[::2], "uniform").pvalue > 0.001
    assert np.corrcoef(stats.norm.ppf(drawn).reshape(-1, 2).T)[0, 1] == pytest.approx(0.36, abs=0.03)
