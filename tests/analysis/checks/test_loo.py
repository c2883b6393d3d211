import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_fertility as bf
from bayes_fertility.analysis.checks import loo
from bayes_fertility.analysis.checks.fitted import Fitted, per_draw
from bayes_fertility.common.progress import no_progress
from bayes_fertility.families.likelihood import Likelihood
from bayes_fertility.inference import prepare
from bayes_fertility.inference.quadrature import much_finer
from tests.analysis.checks.small import small_spec


def normal_mean(y):
    """Log-likelihoods under the exact posterior of a normal mean with a flat prior."""
    means = np.random.default_rng(0).normal(y.mean(), len(y) ** -0.5, (4000, 1))
    return stats.norm.logpdf(y, means)


def test_importance_sampling_matches_the_exact_predictive_density():
    y = np.random.default_rng(1).normal(size=30)
    exact = stats.norm.logpdf(y, (y.sum() - y) / 29, np.sqrt(1 + 1 / 29))
    table = loo.importance_sampled(np.column_stack([normal_mean(y), np.zeros(4000)]))
    assert table["elpd"].to_numpy() == pytest.approx([*exact, 0], abs=0.02)
    assert loo.influence(loo.Scores(table, 4000)).verdict == "pass"


def test_an_outlier_is_influential():
    table = loo.importance_sampled(normal_mean(np.r_[np.zeros(9), 15]))
    assert table["k"].idxmax() == 9 and loo.influence(loo.Scores(table, 4000)).verdict == "fail"


@pytest.mark.parametrize("family", ["duration", "cox"])
def test_a_newton_step_matches_refitting_without_her(family):
    """Her score is l(b) - l'(b), where l' lacks her and b maximises l'. The step errs by 1 / mothers."""
    spec = small_spec(family, "alike")
    data = bf.simulate(spec)
    fitted = Fitted.of(bf.fit(spec, data, method="ml", progress=False), data)
    scores = loo.scores_of(fitted, no_progress).table.nlargest(3, "p")

    def value(sample, point):
        likelihood = Likelihood(prepare(spec, sample, "ml"))
        return likelihood(likelihood.layout.vector(point), likelihood.no_cluster_effects()).value

    for mother, score in scores.iterrows():
        rest = data.with_table(data.table[data.table["mother"] != mother])
        points = [bf.fit(spec, rest, method="ml", progress=False).point, fitted.fit.point]
        left_out, kept = (value(data, point) - value(rest, point) for point in points)
        assert score["p"] == pytest.approx(kept - left_out, rel=0.25)
        assert score["elpd"] == pytest.approx(left_out, rel=0.02)


def test_a_fit_is_judged_by_its_distance_from_the_best():
    gaps = {"difference": [0, -3, -30, -30, -30], "difference_se": [0, 0.5, 20, 10, 5]}
    table = pd.DataFrame({"fit": list("abcde"), **gaps, "high_k": 0})
    assert [loo.standing(table, name).verdict for name in "abcde"] == ["pass"] * 3 + ["warn", "fail"]
    assert "about as well as b" in loo.standing(table, "a").sentence


def test_the_quadrature_suits_the_draw_whose_mothers_differ_most(estimated):
    fit = estimated("sequence")
    fitted = Fitted.of(fit, bf.simulate(small_spec("sequence")))
    draws = fitted.to_replicate(np.arange(12)).reset_index(drop=True)
    draws.loc[5, ("mother", "sd(mortality)")] = 3.0
    effects = fitted.cluster_effects(np.zeros(12, dtype=int))
    fine = fitted.likelihood.with_kernel(much_finer(much_finer(much_finer(fitted.likelihood.kernel))))
    expected = fine(fine.layout.vector(draws.iloc[5]), effects[5]).value
    assert list(per_draw(fitted, draws, effects))[5].sum() == pytest.approx(expected, abs=1)
