"""What a researcher would use instead, each with its best ordinary settings, on 2 chains."""

import json
import shutil
import subprocess
import tempfile
import time
import timeit
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
from benchmarks.spells import COVARIATES, FORMULA, diagnostics, on_our_scale, spells

import bayes_fertility as bf


def _nutpie(model, names: list[str]) -> tuple[dict, object]:
    """nutpie on the numba back end, the fastest sampler that PyMC offers on a CPU without JAX."""
    import nutpie

    began = time.perf_counter()
    compiled = nutpie.compile_pymc_model(model, var_names=names)
    ready = time.perf_counter()
    trace = nutpie.sample(compiled, tune=500, draws=1000, chains=2, seed=0)
    seconds = time.perf_counter() - ready
    steps = trace["sample_stats"]["n_steps"].to_numpy()
    gradients = steps.sum(axis=1) + trace["warmup_sample_stats"]["n_steps"].to_numpy().sum(axis=1)
    timings = {"seconds": seconds, "compile": ready - began, "steps": steps.mean()}
    divergences = int(trace["sample_stats"]["diverging"].sum())
    return timings | {"gradient_ms": 1000 * seconds / gradients.max(), "divergences": divergences}, trace[
        "posterior"
    ]


def plain_pymc(model: str, mothers: int | None = None) -> dict:
    """The model as a PyMC user would write it: every effect sampled and non-centred, whitened covariates."""
    built = bf.build_model(model, bf.simulate(model, mothers), formulation="plain")
    names = [name for name, dims in built.named_vars_to_dims.items() if tuple(dims) == (f"{name}_term",)]
    timings, posterior = _nutpie(built, names)
    draws = {
        f"{name}: {term}": posterior[name].to_numpy()[..., j]
        for name in names
        for j, term in enumerate(built.coords[f"{name}_term"])
    }
    return timings | diagnostics(draws)


def bambi(distribution: str) -> dict:
    if not find_spec("bambi"):
        return {"failed": "Bambi is not installed"}
    import bambi as bmb

    table = spells(distribution)
    table["status"] = np.where(table["closed"], "none", "right")
    table["y"] = np.log(table["months"]) if distribution == "lognormal" else table["months"]
    formula = f"censored(y, status) ~ {FORMULA} + (1|mother) + (1|cluster)"
    model = bmb.Model(formula, table, family="gaussian" if distribution == "lognormal" else "weibull")
    model.build()
    names = {name: f"interval: {name}" for name in COVARIATES}
    names |= {"sigma": "interval: sigma"} if distribution == "lognormal" else {"alpha": "interval: shape"}
    names |= {f"1|{level}_sigma": f"{level}: sd(interval)" for level in ("mother", "cluster")}
    timings, posterior = _nutpie(model.backend.model, list(names))
    return timings | diagnostics(
        on_our_scale(distribution, {ours: posterior[name].to_numpy() for name, ours in names.items()})
    )


def _r(job: str, distribution: str) -> tuple[dict, pd.DataFrame | None]:
    if not shutil.which("Rscript"):
        return {"failed": "R is not installed"}, None
    with tempfile.TemporaryDirectory() as scratch:
        spells(distribution).to_csv(Path(scratch, "spells.csv"), index=False)
        script = Path(__file__).resolve().with_suffix(".R")
        done = subprocess.run(
            ["Rscript", script, job, distribution, FORMULA], cwd=scratch, capture_output=True, text=True
        )
        if done.returncode:
            return {"failed": f"{job} did not run: {' '.join(done.stderr.split())[-300:]}"}, None
        return json.loads(Path(scratch, "times.json").read_text()), pd.read_csv(Path(scratch, "values.csv"))


def brms(distribution: str) -> dict:
    timings, table = _r("brms", distribution)
    if table is None:
        return timings
    names = {f"b_{name}": f"interval: {name}" for name in COVARIATES}
    names |= {name: f"interval: {name}" for name in ("sigma", "shape") if name in table}
    names |= {f"sd_{level}__Intercept": f"{level}: sd(interval)" for level in ("mother", "cluster")}
    draws = {ours: table[name].to_numpy().reshape(2, -1) for name, ours in names.items()}
    return timings | diagnostics(on_our_scale(distribution, draws))


def _point(distribution: str, coefficients: pd.Series, shape: float) -> dict:
    values = {f"interval: {name}": coefficients[name] for name in COVARIATES}
    values |= {"interval: shape": shape} if distribution == "weibull" else {}
    return {"estimates": {name: (value, None) for name, value in on_our_scale(distribution, values).items()}}


def survival(distribution: str) -> dict:
    timings, table = _r("survival", distribution)
    return timings if table is None else timings | _point(distribution, table.iloc[0], table["shape"][0])


def lifelines(distribution: str) -> dict:
    if not find_spec("lifelines"):
        return {"failed": "lifelines is not installed"}
    from lifelines import CoxPHFitter, LogNormalAFTFitter, WeibullAFTFitter

    fitter = {"lognormal": LogNormalAFTFitter, "weibull": WeibullAFTFitter, "cox": CoxPHFitter}[distribution]
    table = spells(distribution)[[*COVARIATES, "months", "closed"]]

    def fit():
        return fitter().fit(table, "months", "closed")

    values = fit().params_
    shape = np.exp(values["rho_"].iloc[0]) if distribution == "weibull" else 1.0
    coefficients = (
        values if distribution == "cox" else values["mu_" if distribution == "lognormal" else "lambda_"]
    )
    return {"seconds": min(timeit.repeat(fit, number=1, repeat=5))} | _point(
        distribution, coefficients, shape
    )
