from dataclasses import replace

import numpy as np
import pytest

import bayes_fertility as bf
from bayes_fertility.analysis.checks.fitted import Fitted
from bayes_fertility.analysis.checks.predictive import prior_predictive
from bayes_fertility.analysis.checks.priors import prior_draws, priors_of
from bayes_fertility.analysis.checks.records import Records
from bayes_fertility.common.progress import no_progress
from tests.analysis.checks.small import small_spec


def verdicts(checks):
    return dict(zip(checks.table["check"], checks.table["verdict"], strict=True))


def as_released(fit):
    """Release 0.1.0 kept no draws of the priors."""
    return replace(fit, tree=fit.tree.drop_nodes(["prior", "log_prior"]))


@pytest.mark.parametrize("family", ["sequence", "monthly", "duration"])
def test_censored_data_pass_under_the_true_model_and_fail_without_heterogeneity(estimated, family):
    found = bf.check([estimated(family), estimated(family, "alike")], by="rural", draws=25)
    assert set(verdicts(found[family]).values()) == {"pass"}
    alike = verdicts(found["alike"])
    assert alike["persistence"] == alike["variants"] == "fail"
    assert alike.get("clustering") == (None if family == "duration" else "fail")
    assert "try mother effects" in repr(found["alike"])


def test_so_does_a_cox_simulation_by_nuts(sampled):
    found = bf.check(sampled, draws=25)
    true, alike = (verdicts(checks) for checks in found.values())
    true.pop("convergence", None)
    assert {"prior", "sensitivity", "influence", "variants"} < set(true) and set(true.values()) == {"pass"}
    assert alike["persistence"] == alike["variants"] == "fail"


def test_an_omitted_covariate_shows_in_its_groups():
    spec = small_spec("duration")
    fit = bf.fit(
        spec.changed(equations={"interval": "female"}), bf.simulate(spec), method="ml", progress=False
    )
    checks = bf.check(fit, by=["rural", "mother_age"])
    assert verdicts(checks)["groups"] == "fail" and "(rural: " in checks.findings[-1].sentence
    assert checks.tables["groups"].groupby("by")["group"].nunique().to_dict() == {"mother_age": 5, "rural": 2}


def test_omitted_seasons_show():
    spec = small_spec("monthly")
    seasonal = spec.changed(
        equations={"birth": "recent_births + rural + I(month == 'January')"},
        twin={"assumed": {"birth": {"I(month == 'January')": 0.8}}},
    )
    simulated = bf.simulate(seasonal)
    checks = bf.check(bf.fit(spec, simulated, method="ml", progress=False), simulated, draws=20)
    assert verdicts(checks)["seasons"] == "fail" and "month of birth: Jan" in repr(checks)


def test_a_prior_that_rules_out_the_data_fails(sampled):
    fit = as_released(sampled["alike"])
    spec = fit.spec.changed(priors={"interval.rural": bf.Prior("Normal", mu=-2, sigma=0.05)})
    assert verdicts(bf.check(replace(fit, spec=spec), draws=20))["prior"] == "fail"


def test_a_fit_is_checked_under_the_priors_that_it_was_made_with(sampled):
    def prior_sd(fit):
        return priors_of(Fitted.of(fit, bf.simulate(small_spec("cox"))), np.random.default_rng(0)).std()

    fit = sampled["alike"]
    own = fit.tree["prior"]["interval"].std(["chain", "draw"], ddof=1).to_numpy()
    narrow = fit.spec.changed(priors={"interval.whitened": bf.Prior("Normal", sigma=0.01)})
    assert prior_sd(replace(fit, spec=narrow)).to_numpy() == pytest.approx(own)
    table = fit.tables["priors"].assign(prior="Normal(mu=0, sigma=0.01)")
    old = replace(as_released(fit), tables={"priors": table})
    assert prior_sd(old).between(0.015, 0.045).all() and own.min() > 1


def test_wide_priors_on_many_cox_terms_allow_the_data():
    spec = small_spec("cox", "alike").changed(equations={"interval": "female * rural * mother_age"})
    fit = bf.fit(spec, bf.simulate(small_spec("cox"), mothers=300), method="ml", progress=False)
    fitted, rng = Fitted.of(fit, bf.simulate(small_spec("cox"), mothers=300)), np.random.default_rng(0)
    draws = prior_draws(fitted.likelihood, 100, rng)
    assert prior_predictive(Records(fitted), draws, fitted.fit.point, rng, no_progress).verdict == "pass"


def test_the_defaults_pass_and_wide_priors_on_many_terms_are_called_vague():
    spec = bf.load_spec("bhalotra-van-soest", "no-heterogeneity")
    data = bf.simulate(spec, 2000)
    fit, rng = bf.fit(spec, data, method="ml", progress=False), np.random.default_rng(0)
    usual = Fitted.of(fit, data)
    draws = prior_draws(usual.likelihood, 100, rng)
    assert prior_predictive(Records(usual), draws, fit.point, rng, no_progress).verdict == "pass"
    wide = {f"{name}.whitened": bf.Prior("Normal", sigma=5) for name in spec.equations}
    fitted = Fitted.of(replace(fit, spec=fit.spec.changed(priors=wide)), data)
    draws = prior_draws(fitted.likelihood, 100, rng)
    found = prior_predictive(Records(fitted), draws, fit.point, rng, no_progress)
    assert found.verdict == "warn" and "vague rather than wrong" in found.sentence


def test_a_model_with_a_changed_predictor_is_checked_only_where_it_can_be(sampled):
    fit = replace(sampled["alike"], run=sampled["alike"].run | {"changed_predictors": ["interval"]})
    found = verdicts(bf.check(fit))
    assert found["replicates"] == found["influence"] == "warn" and "intervals" not in found
    values = np.random.default_rng(0).normal(-2, 0.01, (len(fit.draws), 1000))
    checks = bf.check(replace(fit, mother_log_likelihood=values))
    assert checks.tables["influence"]["elpd"].item() == pytest.approx(-2000, abs=0.2)


def test_the_same_seed_gives_the_same_figures(estimated):
    first, again, other = (bf.check(estimated("duration"), draws=20, seed=seed) for seed in (1, 1, 2))
    assert first.tables["intervals"].equals(again.tables["intervals"])
    assert not first.tables["intervals"].equals(other.tables["intervals"])


def test_bad_requests_are_refused(estimated, sampled):
    fit = estimated("duration")
    for arguments, message in [
        ({"by": "rurl"}, 'did you mean "rural"'),
        ({"by": "months"}, "is an outcome"),
        ({"draws": 3}, "at least 20"),
        ({"data": bf.simulate(fit.spec, seed=5)}, "not the data of this fit"),
    ]:
        with pytest.raises(bf.InputError, match=message):
            bf.check(fit, **arguments)
    with pytest.raises(bf.InputError, match="same data"):
        bf.check([fit, estimated("sequence")])
    with pytest.raises(bf.InputError, match="differ in their method"):
        bf.leave_one_out([sampled["alike"], estimated("cox")])
    fewer = bf.fit(fit.spec.changed(parities=[1, 2]), bf.simulate(fit.spec), method="ml", progress=False)
    with pytest.raises(bf.InputError, match="same outcomes"):
        bf.leave_one_out([fit, fewer])
