"""Each file of models/ is its spec's model, and works as any PyMC model does."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor
import pytest

import bayes_fertility as bf
from bayes_fertility.inference.sampling.density import Density
from bayes_fertility.inference.sampling.interpreter import Program

VARIANTS = {
    "bhalotra-van-soest": [None, "no-heterogeneity"],
    "van-soest-saha": [
        None,
        *(
            name
            for name in bf.load_spec("van-soest-saha").variant_names
            if "logi" in name or "contin" in name or "hetero" in name
        ),
    ],
    "gyimah": [None, "ghana-birth2-model1"],
    "lambert-rossi": [None, "by-parity"],
    "lambert-rossi-cox": [None],
    "pitt-sigle": [None],
    "under-five": [None],
}
ONE_OF_EACH = ["bhalotra-van-soest", "lambert-rossi", "lambert-rossi-cox", "pitt-sigle", "under-five"]
PYTHON = {"mode": "FAST_COMPILE"}  # compiling would take a minute for each function


def module_of(name):
    return import_module(f"bayes_fertility.models.{name.replace('-', '_')}")


@pytest.fixture(scope="module", autouse=True)
def no_compiler():
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield


@pytest.mark.parametrize(("name", "variant"), [(name, v) for name, own in VARIANTS.items() for v in own])
def test_a_file_has_the_density_of_its_spec(name, variant):
    spec, file = bf.load_spec(name, variant), module_of(name)
    data = bf.simulate(spec, 500)
    models = file.build(data, variant), bf.build_model(spec, data)
    written, built = ({value.name: value for value in model.value_vars} for model in models)
    assert written.keys() == built.keys()
    density = Density(models[1])
    position = density.start + np.random.default_rng(0).normal(0, 0.2, len(density.start))
    point = {
        models[1].rvs_to_values[rv].name: x
        for rv, x in zip(density.variables, density.values(position), strict=True)
    }
    program = Program(list(written.values()), [models[0].logp()], quick=True)
    assert program(density.tuning, *(point[name] for name in written))[0] == pytest.approx(
        density(position)[0], rel=1e-10
    )
    text = Path(file.__file__).read_text(encoding="utf-8")
    assert text.count("with pm.Model(") == 1 and len(text.splitlines()) < 120


@pytest.fixture(scope="module", params=ONE_OF_EACH)
def model(request):
    formulas = dict.fromkeys(bf.load_spec(request.param).equations, "1 + mother_age")
    spec = bf.load_spec(request.param).changed(equations=formulas)
    return bf.build_model(spec, bf.simulate(request.param, 150))


def test_it_can_be_copied_drawn_and_intervened_on(model):
    point, name = model.initial_point(), "birth" if "birth" in model.named_vars else "interval"
    logp = model.compile_logp()(point)
    assert np.isfinite(logp) and model.copy().compile_logp()(point) == pytest.approx(logp)
    assert f"{name} -> " in pm.model_to_graphviz(model).source

    value = pm.draw(model[name], random_seed=0)
    rest = {key: x for key, x in point.items() if key != f"{name}_whitened__"}
    done, other = (pm.do(model, {name: value * k}).compile_logp()(rest) for k in (0.1, 0.2))
    assert np.isfinite(done) and done != pytest.approx(other)
    assert pm.observe(model, {name: value * 0.1}).compile_logp()(rest) != pytest.approx(done)


def test_pymcs_own_functions_take_it(model):
    start = model.initial_point()
    found = pm.find_MAP(model=model, progressbar=False, maxeval=25)
    plain = model.compile_logp(jacobian=False)
    assert plain({name: found[name] for name in start}) > plain(start)

    with model:
        step = pm.NUTS(max_treedepth=3, early_max_treedepth=3)
        trace = pm.sample(
            4, tune=6, chains=1, step=step, progressbar=False, compute_convergence_checks=False, random_seed=0
        )
        prior = pm.sample_prior_predictive(3, random_seed=0)
        pm.stats.compute_log_prior(trace, progressbar=False)
    assert (
        np.isfinite(trace["log_prior"]["mother"]).all() and prior["prior"]["mother"].dims[-1] == "mother_term"
    )
    for rv in model.observed_RVs[:1]:  # a partial likelihood has none
        with model:
            pm.compute_log_likelihood(trace, progressbar=False)
            drawn = pm.sample_posterior_predictive(trace, progressbar=False, random_seed=0)
        assert trace["log_likelihood"][rv.name].dims == ("chain", "draw", "mother_id")
        assert drawn["posterior_predictive"][rv.name].shape[2:] == drawn["observed_data"][rv.name].shape
        assert prior["prior_predictive"][rv.name].std("draw").max() > 0
