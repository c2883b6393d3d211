"""Sampling the same model with nutpie or PyMC's own NUTS, through PyTensor's compiled graph."""

import logging
import warnings
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.graph.replace import clone_replace

from bayes_fertility.common.progress import Progress
from bayes_fertility.errors import InputError
from bayes_fertility.inference import quadrature
from bayes_fertility.inference.sampling.convergence import ConvergenceMonitor, in_different_modes
from bayes_fertility.inference.sampling.density import Density
from bayes_fertility.inference.sampling.interpreter import Program
from bayes_fertility.inference.sampling.nuts import Sampled
from bayes_fertility.inference.sampling.traces import Trace
from bayes_fertility.inference.sampling.warmup import size_quadrature_on
from bayes_fertility.inference.settings import MAX_DRAWS, Settings
from bayes_fertility.inference.timing import Stopwatch
from bayes_fertility.numerics import evenly

FIRST_DRAWS = 500  # per chain; a run that has not converged is made again with twice as many
# ArviZ's name of each statistic, and nutpie's where that differs.
_STATISTICS = {
    "diverging": "diverging",
    "n_steps": "n_steps",
    "energy": "energy",
    "step_size": "step_size",
    "lp": "logp",
    "acceptance_rate": "mean_tree_accept",
    "tree_depth": "depth",
}


def sample_with_other(
    density: Density, settings: Settings, progress: Progress, stopwatch: Stopwatch
) -> Sampled:
    """Draw until converged, and again under a finer quadrature if the draws show that it fails."""
    if settings.sampler == "nutpie" and not find_spec("nutpie"):
        raise InputError('The sampler nutpie is not installed. Run `pip install nutpie`, or use "pymc".')
    sample, draws, discarded = density.anatomy.sample, settings.draws or FIRST_DRAWS, 0
    progress("Sizing the quadrature", 0, None)
    run, to_positions = None, _unconstraining(density)
    while True:
        density = density.with_tuning(**vars(sample.tuning))
        if run is None:
            progress("Compiling the model", 0, None)
            with stopwatch.compiling():
                run = (_nutpie if settings.sampler == "nutpie" else _pymc)(density.model, settings)
        progress(f"Drawing {draws:,} per chain with {settings.sampler}", 0, None)
        idata = run(draws)
        if idata["posterior"].sizes["draw"] < draws:  # both samplers return what they have at Ctrl-C
            raise KeyboardInterrupt
        positions = to_positions(density, idata["posterior"])
        stats = idata["sample_stats"]
        arrays = {
            name: stats[name if name in stats else other].to_numpy() for name, other in _STATISTICS.items()
        }
        trace = Trace(
            Trace.of([[vars(density.record(each)) for each in chain] for chain in positions]).arrays | arrays
        )

        sizing = quadrature.Sizing(density.tuning.kernel, (), 0.0)
        if density.marginal:
            some = evenly(np.concatenate(positions), quadrature.DRAWS)
            checked, sizing = size_quadrature_on(density, some, settings)
            if sizing.steps:
                sample.tuning = size_quadrature_on(checked, some, settings, ahead=True)[0].tuning
                run, discarded = None, discarded + draws
                continue
        values = trace.arrays["values"][..., density.varies]
        if (
            settings.draws
            or draws >= MAX_DRAWS
            or in_different_modes(values).any()
            or ConvergenceMonitor().converged(values)
        ):
            return Sampled(trace, density, replace(sizing, steps=density.tuning.steps), discarded, 0)
        draws, discarded = 2 * draws, discarded + draws


def _nutpie(model: pm.Model, settings: Settings) -> Callable[[int], Any]:
    import nutpie

    compiled = nutpie.compile_pymc_model(model, backend="numba", var_names=[rv.name for rv in model.free_RVs])
    options = {"chains": settings.chains, "cores": settings.parallel_chains, "seed": settings.seed}
    return lambda draws: nutpie.sample(
        compiled, draws=draws, save_warmup=False, progress_bar=False, **options
    )


def _pymc(model: pm.Model, settings: Settings) -> Callable[[int], Any]:
    def run(draws: int) -> Any:
        log = logging.getLogger("pymc")
        level = log.level
        log.setLevel(logging.ERROR)  # the fit has its own verdict
        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                return pm.sample(
                    draws,
                    model=model,
                    nuts_sampler="pymc",
                    chains=settings.chains,
                    cores=settings.parallel_chains,
                    random_seed=settings.seed,
                    var_names=[rv.name for rv in model.free_RVs],
                    progressbar=False,
                    compute_convergence_checks=False,
                )
        finally:
            log.setLevel(level)

    return run


def _unconstraining(density: Density) -> Callable[[Density, Any], np.ndarray]:
    """What takes a posterior group to positions, by chain and draw."""
    model, variables = density.model, density.variables
    forward = [
        transform.forward(rv, *rv.owner.inputs) if (transform := model.rvs_to_transforms[rv]) else rv
        for rv in variables
    ]
    inputs = [rv.type() for rv in variables]
    given = dict(zip(variables, inputs, strict=True))
    given |= {rv: rv.type.filter_variable(model.rvs_to_values[rv]) for rv in model.observed_RVs}
    with pytensor.config.change_flags(cxx=""):
        program = Program(inputs, clone_replace(forward, given), quick=True)

    def to_positions(density: Density, posterior: Any) -> np.ndarray:
        chains = zip(*(posterior[rv.name].to_numpy() for rv in variables), strict=True)
        with np.errstate(all="ignore"):
            return np.array(
                [
                    [
                        np.concatenate(program(density.tuning, *draw), axis=None)
                        for draw in zip(*c, strict=True)
                    ]
                    for c in chains
                ]
            )

    return to_positions
