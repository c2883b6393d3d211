"""Our side of the benchmark: default settings throughout."""

import time
import timeit

from benchmarks.spells import FORMULA, spells
from threadpoolctl import threadpool_limits

import bayes_fertility as bf
from bayes_fertility.families.base import refined
from bayes_fertility.inference import Settings, build, estimate
from bayes_fertility.inference.sampling.density import Density
from bayes_fertility.spec import parse_spec


def _estimates(fit: bf.Fit) -> dict:
    return {f"{row.equation}: {row.term}": (row.mean, row.sd) for row in fit.summary.itertuples()}


def _gradient_ms(fit: bf.Fit, spec: bf.Spec, data) -> float:
    """On one core, at the quadrature that the fit ended with."""
    density = Density(build(spec, data, Settings(cores=1)))
    kernel = refined(density.likelihood.kernel, fit.run["quadrature"]["steps"])
    density = density.with_tuning(kernel=kernel)
    return _milliseconds(density, density.start)


def _milliseconds(function, position) -> float:
    with threadpool_limits(1):
        return 1000 * min(timeit.repeat(lambda: function(position), number=20, repeat=5)) / 20


def _sampled(spec: bf.Spec, data, seed: int = 0) -> dict:
    fit = bf.fit(spec, data, seed=seed, progress=False)
    run = fit.run
    result = {
        "seconds": run["seconds"]["sampling"],
        "compile": run["seconds"]["compile"],
        "least_ess": run["min_ess_bulk"],
        "r_hat": run["max_r_hat"],
        "steps": run["steps_per_draw"],
        "gradient_ms": _gradient_ms(fit, spec, data),
        "estimates": _estimates(fit),
    }
    details = {
        key: run[key]
        for key in ("converged", "draws", "divergences", "discarded_draws", "quadrature", "counts")
    }
    return result | details | ({"findings": bf.compare(fit).findings} if data.twin_of else {})


def nuts(model: str, data: str | None = None, mothers: int | None = None, seed: int = 0) -> dict:
    return _sampled(bf.load_spec(model), bf.read(data) if data else bf.simulate(model, mothers), seed)


def graph(model: str) -> dict:
    """One density, run by our interpreter and compiled by numba: the time to get it, and a gradient's."""
    built = bf.build_model(model, bf.simulate(model))
    began = time.perf_counter()
    density = Density(built)
    interpreted = time.perf_counter() - began
    density = density.with_tuning(**vars(density.anatomy.sample.tuning))
    values = [built.rvs_to_values[variable] for variable in density.variables]
    point = {value.name: each for value, each in zip(values, density.values(density.start), strict=True)}
    began = time.perf_counter()
    function = built.logp_dlogp_function(values, ravel_inputs=True, mode="NUMBA", initial_point=point)
    function.set_extra_values({})
    function(density.start)
    ways = {"interpreter": (interpreted, density), "numba": (time.perf_counter() - began, function)}
    return {
        name: {"compile": seconds, "gradient_ms": _milliseconds(way, density.start)}
        for name, (seconds, way) in ways.items()
    }


def one_chain(model: str, cores: int) -> dict:
    """The same 200 draws on any number of cores."""
    spec = bf.load_spec(model)
    fit = estimate(spec, bf.simulate(spec), Settings(chains=1, draws=200, cores=cores))
    seconds = fit.run["seconds"]
    return {"seconds": seconds["sampling"], "compile": seconds["compile"], "estimates": _estimates(fit)}


def _spells_spec(distribution: str, effects: bool) -> bf.Spec:
    keys = (
        'family = "cox"\nties = "efron"'
        if distribution == "cox"
        else f'family = "duration"\ndistribution = "{distribution}"'
    )
    spec = parse_spec(f'{keys}\nequations.interval = "{FORMULA}"')
    return spec.changed(effects={"mother": effects, "cluster": effects})


def spells_nuts(distribution: str) -> dict:
    return _sampled(_spells_spec(distribution, effects=True), bf.read(spells(distribution)))


def spells_ml(distribution: str) -> dict:
    """From a data frame to a finished fit, as for the peers: the best of five, so once compiled."""
    spec, table = _spells_spec(distribution, effects=False), spells(distribution)

    def fit() -> bf.Fit:
        return bf.fit(spec, table, method="ml", progress=False)

    first = fit()
    seconds = min(timeit.repeat(fit, number=1, repeat=5))
    return {"seconds": seconds, "compile": first.run["seconds"]["compile"], "estimates": _estimates(first)}


def scenarios(model: str) -> dict:
    """The first eight scenarios, each run 200 times at the published estimates for simulated mothers."""
    spec = bf.load_spec(model, "published")
    eight = dict(list(spec.scenarios.items())[:8])
    bf.counterfactual_at(spec, scenarios=eight, draws=10)  # compiles
    began = time.perf_counter()
    bf.counterfactual_at(spec, scenarios=eight, draws=200)
    return {"seconds": time.perf_counter() - began}
