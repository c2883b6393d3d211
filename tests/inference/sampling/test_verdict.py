"""Posteriors that used to be called converged when they were wrong."""

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats

import bayes_fertility as bf
from bayes_fertility.inference import Settings, estimate
from bayes_fertility.inference.sampling import convergence
from bayes_fertility.inference.settings import available_cores
from bayes_fertility.numerics import parallel
from tests.inference.samples import mixed_spec, mixed_table

SPEC, TABLE = mixed_spec(effects={"mother": False, "cluster": False}), mixed_table()


def fit_with(add, **options):
    with bf.build_model(SPEC, TABLE) as model:
        add()
    return bf.fit(SPEC, TABLE, model=model, progress=False, **options)


def test_chains_in_different_modes_are_reported_as_that():
    fit = fit_with(lambda: pm.NormalMixture("two", w=[0.3, 0.7], mu=[0, 12], sigma=0.3))
    means = fit.idata["posterior"]["two"].mean("draw").to_numpy()
    assert sorted(set(means.round())) == [0, 12]
    assert not fit.converged and "different modes of two" in fit.verdict and fit.run["draws"] == 500


def test_a_centred_hierarchy_does_not_collapse():
    seen = np.random.default_rng(0).normal(0, np.hypot(0.1, 0.05), 15)

    def add():
        means = pm.Normal("means", 0, pm.HalfNormal("spread", 0.2), shape=len(seen))
        pm.Normal("seen", means, 0.05, observed=seen)

    fit, grid = fit_with(add), np.linspace(0, 0.6, 601)
    density = stats.norm.pdf(seen[:, None], 0, np.hypot(grid, 0.05)).prod(axis=0) * stats.norm.pdf(
        grid, 0, 0.2
    )
    row = fit.summary.set_index("equation").loc["spread"]
    expected = integrate.trapezoid(grid * density) / integrate.trapezoid(density)
    assert fit.converged and abs(row["mean"] - expected) < 4 * row["sd"] / np.sqrt(row["ess_bulk"])


def test_heavy_tails_are_drawn_until_they_are_known():
    fit = fit_with(lambda: pm.StudentT("heavy", nu=2))
    draws = fit.idata["posterior"]["heavy"].to_numpy()
    assert fit.converged and fit.summary["ess_tail"].min() >= 400 and len(draws) == 4
    for share in (0.05, 0.95):
        assert abs((draws < stats.t.ppf(share, 2)).mean() - share) < 4 * np.sqrt(0.05 * 0.95 / 400)
    assert {"tree_depth", "reached_max_treedepth", "refused_steps"} <= set(
        fit.idata["sample_stats"].data_vars
    )


def test_a_chain_that_sticks_in_a_tail_fails_though_its_bulk_passes():
    draws = np.random.default_rng(0).standard_normal((4, 1000, 1))
    draws[:, 50:90] = 2 + np.abs(draws[:, 50:90]) / 100
    table = convergence.diagnostics(draws)
    assert table["ess_bulk"][0] > 400 > table["ess_tail"][0] and table["r_hat"][0] < 1.01
    assert convergence.failing(table).all()


def test_threads_give_the_draws_that_forks_do(monkeypatch):
    request = mixed_spec(), bf.read(TABLE), Settings(draws=20, cores=2)
    forked = estimate(*request)
    monkeypatch.setattr(parallel, "FORKS", False)
    np.testing.assert_array_equal(estimate(*request).draws, forked.draws)


@pytest.mark.parametrize(
    ("files", "limit"),
    [
        ({"cpu.max": "50000 100000\n"}, 1),
        ({"cpu.max": "max 100000\n"}, None),
        ({"cpu/cpu.cfs_quota_us": "100000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 1),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, None),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, files, limit):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(16), raising=False)
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert available_cores(tmp_path) == (limit or 16)
