from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_fertility as bf
from bayes_fertility.analysis.checks.fitted import Fitted
from bayes_fertility.analysis.checks.records import Records
from bayes_fertility.histories import Histories
from tests.analysis.checks.small import small_spec

NAN = np.nan


def test_a_history_by_hand(estimated):
    fitted = Fitted.of(estimated("sequence"), bf.simulate(small_spec("sequence")))
    births = {"born": [1000, 1020, 1050, 1050, 1095], "death_age": [3, NAN, NAN, 0, NAN]}
    table = pd.DataFrame(births).assign(mother=1, mother_born=760, observed_until=1100)
    problem = replace(fitted.problem, data=Histories.from_table(table))
    fitted.likelihood.problem = problem
    rows = Records(fitted).observed
    np.testing.assert_equal(rows["months"].to_numpy(), [20, 30, NAN, 45, 5])
    np.testing.assert_equal(rows["closed"].to_numpy(), [1, 1, NAN, 1, 0])
    np.testing.assert_allclose(rows["earlier"], [NAN, 20, 25, 25, 95 / 3])
    assert list(rows["observed"]) == [True] * 4 + [False]
    assert list(rows["older_died"].iloc[[0, 1, 2, 4]]) == [False, False, True, True]
    assert list(rows["month"]) == [3, 11, 5, 5, 2]  # month 1000 is April 1983


@pytest.mark.parametrize("family", ["sequence", "monthly", "duration"])
def test_replicates_are_censored_as_the_data_are(estimated, family):
    records = Records(Fitted.of(estimated(family), bf.simulate(small_spec(family))))
    drawn = records.replicate(estimated(family).point, np.random.default_rng(0), records.data)
    open_shares = [(rows["closed"] == 0).mean() for rows in (records.observed, drawn)]
    assert min(open_shares) > 0.25
    assert open_shares[1] == pytest.approx(open_shares[0], abs=0.05)
    assert not drawn["months"].equals(records.observed["months"])
