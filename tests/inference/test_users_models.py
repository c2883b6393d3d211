"""Models that a user has changed, from `fit` to the report. The fits are far too short to converge."""

from functools import partial

import numpy as np
import pymc as pm
import pytest

import bayes_fertility as bf
from bayes_fertility.analysis.checks.fitted import Fitted, per_draw
from bayes_fertility.blocks import Coefficients, MotherEffects
from bayes_fertility.distributions import BirthIntervals
from bayes_fertility.inference import Settings, estimate
from bayes_fertility.inference.sampling import nuts
from bayes_fertility.inference.sampling.density import Density
from tests.inference.samples import mixed_spec, mixed_table, sequence_case

SHORT = {"draws": 20, "chains": 1, "progress": False}
TABLE = mixed_table(clusters=8, mothers=5).assign(rich=lambda table: table["mother"] % 2)


def handwritten(coefficients="interval"):
    """No block but the mothers': plain normals, cluster effects of its own and a further covariate."""
    sample = bf.prepare(mixed_spec(), TABLE)
    with pm.Model(coords=sample.coords) as model:
        beta = pm.Normal(coefficients, [3, 0, 0], [1, 0.1, 0.5], dims="interval_term")
        village = pm.Normal("village", 0, 0.3, dims="cluster_id")
        rich = pm.Normal("rich", 0, 0.3) * sample.mothers["rich"].to_numpy()
        eta = sample.x["interval"] @ beta + village[sample.cluster_index["interval"]]
        eta += rich[sample.mother_index["interval"]]
        mother = MotherEffects("mother", sample)
        BirthIntervals("spells", eta, sigma=pm.HalfNormal("sigma"), mother=mother, observed=sample)
    return model


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    return bf.fit(mixed_spec(), model=handwritten("beta"), output=folder, **SHORT), folder


def reported(density):
    """The parameters at the start, and those of them that don't move."""
    keys, values = density.likelihood.layout.keys, density.record(density.start).values
    found = dict(zip(keys, values, strict=False))
    return found, {key: found[key] for key, varies in zip(keys, density.varies, strict=False) if not varies}


def test_handwritten_terms_are_saved_by_their_columns_and_reported(saved):
    fit, folder = saved
    loaded, posterior = bf.load_fit(folder), fit.tree["posterior"]
    assert loaded.tree["added_terms"].identical(fit.tree["added_terms"]) and loaded.changes == fit.changes
    term, women = loaded.added_terms.terms["interval"], TABLE.drop_duplicates("mother")
    assert set(term.columns) == {"cluster", "rich"}
    own = posterior["village"].values[0][:, women["cluster"]] + np.outer(posterior["rich"], women["rich"])
    np.testing.assert_allclose(term.at(women), own, atol=1e-6)
    np.testing.assert_allclose(posterior["interval"][..., :3], posterior["beta"])
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "changed in Python" in page and "leaves out the spec" in page and "village" in page


def test_they_enter_predictions_and_checks_after_loading(saved):
    fit, data = bf.load_fit(saved[1]), bf.read(TABLE)
    draws, village = fit.draws["interval"], fit.tree["posterior"]["village"].values[0, :, 2]
    found = bf.predict(fit, {"x": 5, "girl": 0, "rich": 1, "cluster": 2}, effects="zero").table
    median = np.exp(draws["Intercept"] + 5 * draws["x"] + fit.draws["rich", "value"] + village)
    assert found.set_index("quantity")["mean"]["median_spacing"] == pytest.approx(median.mean(), rel=1e-3)
    checks = bf.check(fit, data, draws=20)
    assert "intervals" in checks.tables and any("from the priors" in text for text in checks.notices)
    fitted, rows = Fitted.of(fit, data), np.arange(20)
    total = np.sum(list(per_draw(fitted, fitted.draws, fitted.cluster_effects(rows))), axis=1)
    assert total.mean() < fit.run["log_likelihood"] < total.mean() + 15  # at the mean of 14 parameters
    with pytest.raises(bf.InputError, match="leave_one_out"):
        bf.compare({"changed": fit, "spec": bf.fit(mixed_spec(), data, method="ml", progress=False)})


def test_an_interrupted_fit_goes_on_with_its_added_terms(saved, tmp_path, monkeypatch):
    def interrupt(stage, done, total):
        if stage.startswith("Drawing") and done >= 10:
            raise KeyboardInterrupt

    monkeypatch.setattr(nuts, "CHECKPOINT_SECONDS", 0.0)
    settings, file = Settings(draws=20, chains=1), tmp_path / "checkpoint.npz"
    run = partial(estimate, mixed_spec(), bf.read(TABLE), settings, checkpoint=file)
    with pytest.raises(KeyboardInterrupt):
        run(interrupt, model=handwritten("beta"))
    resumed = run(model=handwritten("beta"))
    assert any("checkpoint" in notice for notice in resumed.notices)
    assert resumed.tree["added_terms"].identical(saved[0].tree["added_terms"])


def test_a_plain_normal_may_have_the_equations_name():
    density = Density(handwritten())
    assert [output.name for output in density.outputs] == ["interval", "mother", "village", "rich"]
    assert not reported(density)[1]


def test_an_effect_of_each_mother_is_kept_without_her_name():
    def own(mothers):
        return {"interval": pm.HalfNormal("scale") * pm.Normal("own", dims="mother_id")}

    spec = mixed_spec(effects={"mother": False, "cluster": False})
    density = Density(bf.build_model(spec, TABLE.assign(mother=TABLE["mother"] + 7000), extend=own))
    term = density.added["interval"].term
    assert term.columns == ["mother_position"] and term.depends == []
    assert "7001" not in repr([density.outputs, term])


def test_a_fit_after_pm_do_works_in_full_and_its_comparison_says_so(tmp_path):
    spec = bf.load_spec("gyimah").with_variant("ghana-birth2-model1")
    data = bf.simulate(spec, 400)
    fit = bf.fit(spec, model=pm.do(bf.build_model(spec, data), {"sigma": 0.5}), output=tmp_path, **SHORT)
    assert (fit.draws["interval", "sigma"] == 0.5).all() and not fit.added_terms
    comparison = bf.compare(bf.load_fit(tmp_path))
    assert "changed in Python" in comparison.title and "holds interval: sigma fixed" in comparison.notes[0]
    assert set(comparison.table.query("term == 'sigma'")["verdict"]) == {"not comparable"}
    assert "holds interval: sigma fixed" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert np.isfinite(bf.predict(fit).table["mean"]).all()
    tables = bf.check(fit, data, draws=20).tables
    assert {"intervals", "prior"} <= set(tables) and "sigma" not in set(tables["sensitivity"]["term"])


def test_pm_do_holds_coefficients_and_mothers_effects():
    model = bf.build_model(*sequence_case(60, effects={"cluster": False}))
    terms = model.coords["mother_term"]
    mother = np.array([0.4 if term.startswith("sd") else 0.1 for term in terms])
    density = Density(pm.do(model, {"mortality": np.array([-1.0, 0.5, -0.2]), "mother": mother}))
    held = reported(density)[1]
    assert list(held.values()) == pytest.approx([-1.0, 0.5, -0.2, *mother])
    assert {equation for equation, _ in held} == {"mortality", "mother"}
    assert not density.added and not density.varying and np.isfinite(density(density.start)[1]).all()


@pytest.mark.parametrize("as_block", [True, False])
def test_mothers_effects_may_have_an_lkj_cholesky_prior(as_block):
    spec = mixed_spec(equations={"stopping": "1"}, stopping_effects=True, effects={"cluster": False})
    sample = bf.prepare(spec, TABLE.assign(closed=(TABLE.index % 6 != 2).astype(int)))
    with pm.Model(coords=sample.coords) as model:
        root, *_ = pm.LKJCholeskyCov("mother" if as_block else "root", 2, 2, pm.HalfNormal.dist(0.5))
        mother = MotherEffects("mother", sample, cholesky=root) if as_block else root
        eta = {name: x @ Coefficients(name, sample) for name, x in sample.x.items()}
        BirthIntervals("spells", **eta, sigma=pm.HalfNormal("sigma"), mother=mother, observed=sample)
    fit, name = bf.fit(spec, model=model, **SHORT), "mother" if as_block else "root"
    posterior = fit.tree["posterior"]
    np.testing.assert_allclose(posterior["mother"][..., :2], posterior[f"{name}_stds"])
    np.testing.assert_allclose(posterior["mother"][..., 2], posterior[f"{name}_corr"][..., 0, 1], atol=1e-9)
    assert fit.changes and not fit.added_terms and np.isfinite(bf.predict(fit).table["mean"]).all()


def test_a_term_that_varies_within_a_mother_is_fitted_but_not_simulated():
    spec = mixed_spec(effects={"cluster": False})
    sample = bf.prepare(spec, TABLE)
    with pm.Model(coords=sample.coords) as model:
        eta = sample.x["interval"] @ Coefficients("interval", sample)
        eta += pm.Normal("bend", 0, 0.1) * (TABLE["x"].to_numpy() - 5) ** 2
        mother = MotherEffects("mother", sample)
        BirthIntervals("spells", eta, sigma=pm.HalfNormal("sigma"), mother=mother, observed=sample)
    fit = bf.fit(spec, model=model, **SHORT)
    assert fit.mother_log_likelihood.shape == (20, 40) and "baseline" not in fit.tables
    with pytest.raises(bf.InputError, match="differs between a mother's own rows"):
        bf.predict(fit)
    [finding] = [found for found in bf.check(fit, TABLE).findings if found.check == "replicates"]
    assert finding.verdict == "warn" and "differs between" in finding.sentence
