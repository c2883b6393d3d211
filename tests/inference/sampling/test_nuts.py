import arviz as az
import numpy as np
import pymc as pm
import pytest

import bayes_fertility as bf
from bayes_fertility.inference import Settings, estimate, quadrature
from bayes_fertility.inference.sampling import warmup
from tests.inference.samples import mixed_spec, mixed_table, sequence_case


def sample(spec, data, **options):
    return bf.fit(spec, data, progress=False, **options)


@pytest.fixture(scope="module")
def table():
    return mixed_table(clusters=40)


@pytest.fixture(scope="module")
def fit(table):
    return sample(mixed_spec(), table)


def test_it_draws_until_converged_and_agrees_with_maximum_likelihood(fit, table):
    assert fit.converged and fit.run["divergences"] == 0
    assert fit.summary["ess_bulk"].min() >= 400 and fit.summary["r_hat"].max() <= 1.01
    best = sample(mixed_spec(), table, method="ml").summary
    np.testing.assert_allclose((fit.summary["mean"] - best["mean"]) / best["sd"], 0, atol=0.5)
    np.testing.assert_allclose(fit.summary["sd"], best["sd"], rtol=0.2)


@pytest.mark.filterwarnings("ignore")
def test_arviz_reads_the_draws(fit):
    summary = az.summary(fit.idata, round_to="none")
    assert summary.loc["interval[girl]", "ess_bulk"] == pytest.approx(fit.summary["ess_bulk"][2], rel=0.01)
    assert az.plot_trace(fit.idata) is not None and az.plot_forest(fit.idata) is not None


def test_the_same_seed_gives_the_same_draws_on_any_number_of_cores(fit, table):
    again = estimate(mixed_spec(), bf.read(table), Settings(draws=60, cores=8))
    first = fit.idata["posterior"]["interval"][:, :60]
    np.testing.assert_array_equal(again.idata["posterior"]["interval"], first)
    assert not again.converged and "Leave out --draws" in again.verdict and "interval: " in again.verdict


def test_an_interrupted_fit_goes_on_to_the_draws_of_an_unbroken_one(fit, table, tmp_path):
    def interrupt(stage, done, total):
        if stage.startswith("Drawing") and done > 20:
            raise KeyboardInterrupt

    request = (mixed_spec(), bf.read(table), Settings())
    with pytest.raises(KeyboardInterrupt):
        estimate(*request, interrupt, tmp_path / "checkpoint.npz")
    with np.load(tmp_path / "checkpoint.npz") as saved:
        kept = np.concatenate([saved[name] for name in saved if name.endswith(".values")], axis=1)
    resumed = estimate(*request, checkpoint=tmp_path / "checkpoint.npz")
    assert kept.shape[1] > 20 and resumed.converged and "checkpoint" in resumed.notices[-1]
    np.testing.assert_array_equal(resumed.draws, fit.draws)
    other = estimate(*request[:2], Settings(seed=1, draws=20), checkpoint=tmp_path / "checkpoint.npz")
    assert not any("checkpoint" in text for text in other.notices)


def test_divergences_that_smaller_steps_cannot_cure_fail_the_fit(table):
    model = bf.build_model(mixed_spec(effects={"mother": False, "cluster": False}), table)
    with model:
        pm.Potential("wall", pm.math.switch(pm.Normal("free", initval=2.0) > 0, 0.0, -np.inf))
    fit = sample(mixed_spec(), table, model=model, draws=100)
    assert fit.run["divergences"] > 0 and not fit.converged and "diverged" in fit.verdict


def test_draws_under_a_quadrature_that_proves_too_coarse_are_discarded(monkeypatch):
    monkeypatch.setattr(warmup, "_MARGIN", np.inf)  # so that the warm-up refines nothing
    monkeypatch.setattr(quadrature, "TOLERANCE", 0.01)
    fit = sample(*sequence_case(120, effects={"cluster": False}), draws=120)
    assert fit.run["discarded_draws"] >= 100 and fit.run["draws"] == 120
    assert fit.run["quadrature"]["steps"] and fit.run["quadrature"]["error"] <= 0.01


def test_a_term_added_in_python_equals_the_same_term_in_the_formula(table):
    table = table.assign(rich=table["mother"] % 2, months=table["months"] * (1 + 0.3 * (table["mother"] % 2)))
    spec = mixed_spec(effects={"cluster": False})
    model = bf.build_model(
        spec, table, extend=lambda mothers: {"interval": pm.Normal("rich") * mothers["rich"].to_numpy()}
    )
    added = sample(spec, table, model=model).summary.set_index("equation").loc["rich"]
    best = sample(spec.changed(equations={"interval": "x + girl + rich"}), table, method="ml").summary.iloc[3]
    assert abs(added["mean"] - best["mean"]) < 0.2 * best["sd"]
    assert added["sd"] == pytest.approx(best["sd"], rel=0.15)


def test_weighted_draws_spread_as_the_sandwich_says(table):
    table = table.assign(weight=np.exp(np.sin(table["cluster"]) + np.cos(table["mother"])))
    spec = mixed_spec(effects={"cluster": False})
    drawn, best = (sample(spec, table, weighted=True, method=method).summary for method in ("nuts", "ml"))
    naive = sample(spec, table, method="ml").summary
    assert (best["sd"] > 1.25 * naive["sd"])[:2].all()  # so that uncorrected draws would fail
    np.testing.assert_allclose(drawn["sd"][:4], best["sd"][:4], rtol=0.12)


def test_the_conditional_and_the_marginal_posterior_agree():
    spec, data = sequence_case(120, effects={"cluster": False})
    tight = {
        f"mother.sd({name})": bf.Prior("Gamma", alpha=4, beta=20) for name in ("mortality", "continuation")
    }
    fast, plain = (
        sample(spec, data, priors=tight, formulation=f, draws=300).summary for f in ("fast", "plain")
    )
    error = np.hypot(fast["sd"] / np.sqrt(fast["ess_bulk"]), plain["sd"] / np.sqrt(plain["ess_bulk"]))
    assert (np.abs(fast["mean"] - plain["mean"]) < 4 * error).all()
    np.testing.assert_allclose(fast["sd"], plain["sd"], rtol=0.3)


class Grid:
    """A stand-in rule whose error halves with each step in its first direction, and is nil in its second."""

    def __init__(self, a=0, b=0):
        self.a, self.b, self.rule = a, b, f"{a} x {b}"

    def finer(self):
        return (Grid(self.a + 1, self.b), Grid(self.a, self.b + 1))


def test_the_quadrature_is_refined_only_where_it_errs():
    sizing = quadrature.size_quadrature(
        Grid(), lambda rule: 7 * rule.b + np.array([-1.0, 0.0, 1.0]) / 2**rule.a
    )
    assert sizing.steps == (0, 0, 0) and sizing.error == pytest.approx(1 / 8 - 1 / 32)
