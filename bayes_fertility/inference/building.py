"""From a spec and data to a problem, a sample and a PyMC model. Nothing is sampled but a pilot run."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_fertility.blocks.priors import resolve_priors
from bayes_fertility.blocks.sample import Sample, Tuning
from bayes_fertility.common.display import some_of
from bayes_fertility.errors import InputError, SpecError
from bayes_fertility.families import family_of
from bayes_fertility.families.base import Method, Problem
from bayes_fertility.families.levels import with_level_cautions
from bayes_fertility.families.likelihood import Likelihood
from bayes_fertility.histories import Data
from bayes_fertility.histories.selection import select_and_recode
from bayes_fertility.inference.ml.maximum import rough_fit
from bayes_fertility.inference.settings import Settings
from bayes_fertility.inference.survey import require_weights
from bayes_fertility.spec import Spec
from bayes_fertility.spec.assignment import hyperparameters

if TYPE_CHECKING:
    import pymc as pm

    from bayes_fertility.blocks.assembly import Extension


def prepare(spec: Spec, data: Data, method: Method = "nuts") -> Problem:
    """Apply the spec's recipe, pick the rows and build the designs. Nothing is sampled."""
    spec, data = select_and_recode(spec, data.with_columns(spec.variables))
    clusters = data.table["cluster"].nunique() if "cluster" in data.table else 0
    if spec.effects.cluster and clusters < 2:
        spec = spec.changed(effects={"cluster": False})
        data = data.with_notice("The data has no clusters to tell apart, so cluster effects are left out.")
    problem = with_level_cautions(family_of(spec).prepare(spec, data, method))
    equations = {
        name: replace(each, hyperparameters=hyperparameters(each.design, problem.spec.priors.get(name, {})))
        for name, each in problem.equations.items()
    }
    return replace(problem, equations=equations) if method == "nuts" else problem


def sample_of(spec: Spec, data: Data, settings: Settings) -> Sample:
    problem = prepare(spec, data, settings.method)
    if settings.method == "ml" and problem.spec.penalised:
        raise SpecError(
            f"{spec.label}: maximum likelihood can't fit {some_of(problem.spec.penalised)}, since a smooth "
            "or a group term needs a prior. Fit by NUTS, or write hinges such as max(x - 30, 0) and "
            "interactions such as x:C(g)."
        )
    if settings.weighted and problem.samples_mothers:
        notice = (
            "A weight belongs to a mother's likelihood with her effect integrated out, which this family "
            "lacks. Mother effects are left out; the design's errors allow for her repeated spells."
        )
        problem = prepare(spec.changed(effects={"mother": False}), data.with_notice(notice), settings.method)
    if settings.weighted:
        for notice in require_weights(problem):
            problem = replace(problem, data=problem.data.with_notice(notice))
    else:  # so that nothing derived from the fit uses them
        problem = replace(problem, mothers=problem.mothers.drop(columns="weight", errors="ignore"))
    likelihood = Likelihood(problem, settings.weighted, settings.threads)
    if not likelihood.layout.keys:
        raise InputError(f"{spec.name} has nothing to estimate. Put a covariate in its formula.")
    return sample_on(likelihood, data, settings.formulation == "plain")


def sample_on(likelihood: Likelihood, data: Data, conditional: bool = False) -> Sample:
    return Sample(likelihood, resolve_priors(likelihood.layout), data, conditional, rough_fit, pilot)


def build(spec: Spec, data: Data, settings: Settings, extend: "Extension | None" = None) -> "pm.Model":
    return model_of(sample_of(spec, data, settings), extend)  # bad input is refused before PyMC is imported


def model_of(sample: Sample, extend: "Extension | None" = None) -> "pm.Model":
    import pymc as pm
    import pytensor

    with pytensor.config.change_flags(cxx=""), pm.Model(coords=sample.coords, model=None) as model:
        family_of(sample.spec).add_model(sample, extend)
    return model


def pilot(sample: Sample) -> Tuning:
    """The quadrature and the clusters' standardisation for other samplers, from a short run of ours.

    The quadrature must hold where those draws are spread half as wide again, since nothing may check it
    later.
    """
    from bayes_fertility.inference.sampling.density import Density
    from bayes_fertility.inference.sampling.warmup import pilot_run

    if sample.conditional or not (sample.likelihood.clusters or sample.problem.kernel.finer()):
        return Tuning(sample.problem.kernel)
    with threadpool_limits(1), np.errstate(all="ignore"):
        own = replace(sample, priors_used=set())
        own.start = sample.start
        return replace(pilot_run(Density(model_of(own))).tuning, threads=1)
