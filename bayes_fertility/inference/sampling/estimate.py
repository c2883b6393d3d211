"""NUTS, from a model's density to labelled draws, their summary and a verdict."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fertility.blocks.priors import Priors
from bayes_fertility.common.display import some_of
from bayes_fertility.common.progress import Progress
from bayes_fertility.families.added import AddedTerms
from bayes_fertility.families.likelihood import Likelihood
from bayes_fertility.inference import quadrature
from bayes_fertility.inference.changes import changes_of
from bayes_fertility.inference.coding import labels_of
from bayes_fertility.inference.estimates import Estimation
from bayes_fertility.inference.ml import maximum
from bayes_fertility.inference.sampling import convergence
from bayes_fertility.inference.sampling.density import Density
from bayes_fertility.inference.sampling.nuts import MIN_DRAWS, Sampler
from bayes_fertility.inference.sampling.others import sample_with_other
from bayes_fertility.inference.sampling.prior import draw_priors
from bayes_fertility.inference.sampling.traces import Checkpoint, Output, Trace, labelled
from bayes_fertility.inference.settings import MAX_DRAWS, PRIOR_DRAWS, Settings
from bayes_fertility.inference.survey import design_correction, score_variance
from bayes_fertility.inference.timing import Stopwatch
from bayes_fertility.spec.labels.terms import Labels
from bayes_fertility.spec.parameters import key_index


def by_nuts(
    density: Density,
    settings: Settings,
    progress: Progress,
    checkpoint: Checkpoint | None,
    stopwatch: Stopwatch,
    of_spec: bool = True,
) -> Estimation:
    """``of_spec`` says that the model is the spec's own, and not a user's."""
    if settings.sampler == "builtin":
        sampled = Sampler(density, settings, progress, checkpoint).sample()
    else:
        sampled = sample_with_other(density, settings, progress, stopwatch)
    progress("Summarising", 0, None)
    trace, sizing, density = sampled.trace, sampled.sizing, sampled.density
    likelihood, anatomy, values = density.likelihood, density.anatomy, trace.arrays["values"]
    keys = key_index(likelihood.layout.keys + _users_keys(density.outputs, likelihood))
    table = convergence.diagnostics(values[..., density.varies]).set_axis(keys[density.varies])

    surface = maximum.Surface(likelihood.with_offsets(_mean_offsets(density, trace)))
    point = surface.coordinates.point(pd.Series(values.mean(axis=(0, 1)), index=keys))
    if likelihood.weighted:
        progress("Correcting for the survey's design", 0, None)
        constants = values[..., ~density.varies]
        _correct_for_design(values, surface, point, anatomy.sample.priors)
        values[..., ~density.varies] = constants
    lower, upper = np.quantile(values, [0.025, 0.975], axis=(0, 1))
    moments = {"mean": values.mean((0, 1)), "sd": values.std((0, 1), ddof=1), "lower": lower, "upper": upper}
    summary = pd.DataFrame(moments, index=keys).join(table)

    held = [key for key, varies in zip(keys, density.varies, strict=True) if not varies]
    changes = [] if of_spec else changes_of(anatomy, _added(density, trace), density.varying, held)
    extended = bool(density.added or density.varying or anatomy.users_variables)
    unknown = density.varying or likelihood.problem.samples_mothers
    quadrature_used = {"rule": likelihood.kernel.rule, "error": sizing.error, "steps": list(sizing.steps)}
    run = {
        "log_likelihood": None if unknown else _log_likelihood(surface, point, not density.marginal),
        "extended": extended,
        "added_terms": list(density.added),
        "changed_predictors": density.varying,
        "model_changes": changes,
        "draws": len(trace),
        "divergences": trace.divergences,
        "min_ess_bulk": summary["ess_bulk"].min(),
        "min_ess_tail": summary["ess_tail"].min(),
        "max_r_hat": summary["r_hat"].max(),
        "steps_per_draw": trace.arrays["n_steps"].mean(),
        "discarded_draws": sampled.discarded,
        "quadrature": quadrature_used if density.marginal else None,
    }
    resumed = sampled.resumed_from
    notices = [f"Went on from a checkpoint of {resumed:,} draws per chain."] if resumed else []
    if unused := anatomy.unused_priors():
        notices.append(f"The model has its own priors in place of the spec's for {some_of(unused)}.")
    idata = trace.labelled(density.outputs, likelihood)
    _add_groups(idata, density, trace, settings.seed)
    if "prior" not in idata.children:
        notices.append("A prior of this model can't be drawn from, so the fit has no `prior` group.")
    table["apart"] = convergence.in_different_modes(values[..., density.varies])
    failures = _failures(table, trace, sizing.error, settings, labels_of(likelihood.problem))
    per_mother = np.concatenate(trace.arrays["per_mother"]) if trace.arrays["per_mother"].size else None
    return Estimation(idata, summary, run, failures, notices, per_mother, anatomy.priors(of_spec))


def _added(density: Density, trace: Trace) -> AddedTerms:
    ends = np.cumsum([len(found.rows) for found in density.added.values()], dtype=int)
    parts = np.split(np.concatenate(trace.arrays["added"]).astype(float), ends[:-1], axis=1)
    terms = zip(density.added.items(), parts, strict=False)
    return AddedTerms({name: replace(found.term, values=values) for (name, found), values in terms})


def _mean_offsets(density: Density, trace: Trace) -> dict[str, np.ndarray]:
    problem = density.likelihood.problem
    return next(problem.offsets(_added(density, trace).at_mean().of_mothers(problem.mothers)))


def _add_groups(idata: xr.DataTree, density: Density, trace: Trace, seed: int) -> None:
    """`log_prior`, by the model's variables; `prior`, laid out as the posterior is; and any added terms."""
    # Pooled coefficients are left out, as random effects are: only the top of a hierarchy is power-scaled.
    top = {j: rv for j, rv in enumerate(density.above) if not hasattr(rv.owner.op, "is_pooled")}
    log_priors = trace.arrays["log_priors"][..., list(top)]
    idata["log_prior"] = labelled(log_priors, [Output(rv.name, (), {}) for rv in top.values()])
    idata["sample_stats"]["log_prior"] = xr.DataArray(log_priors.sum(axis=2), dims=("chain", "draw"))
    shown = {output.name for output in density.outputs}
    users = [variable for variable in density.anatomy.users_variables if variable.name in shown]
    with suppress(NotImplementedError):
        drawn = draw_priors(density.anatomy, PRIOR_DRAWS, np.random.default_rng([seed, 0]), users)
        idata["prior"] = labelled(drawn[None], density.outputs)
    if added := _added(density, trace):
        idata["added_terms"] = added.to_dataset(len(log_priors))


def _log_likelihood(surface: maximum.Surface, point: np.ndarray, unsized: bool) -> float:
    if unsized:
        surface.size_quadrature(point)
    return surface(point)[0]


def _users_keys(outputs: list[Output], likelihood: Likelihood) -> list[tuple[str, str]]:
    """Rows of the summary for the variables that a user added."""
    return [
        (output.name, ",".join(map(str, labels)))
        for output in outputs[len(likelihood.layout.terms) :]
        for labels in (
            pd.MultiIndex.from_product(list(output.coords.values())) if output.coords else [("value",)]
        )
    ]


def _correct_for_design(
    values: np.ndarray, surface: maximum.Surface, point: np.ndarray, priors: Priors
) -> None:
    """Stretch the draws of coefficients and scalars, in place, to the spread that the design implies."""
    coordinates, layout = surface.coordinates, surface.likelihood.layout
    information, scores = surface.information(point)
    count = coordinates.direct
    prior = np.diag(np.append(np.zeros(count), coordinates.effect_scale**-2))
    steps = 1e-6 * np.eye(count)
    slopes = (
        np.array([coordinates.direct_values(point[:count] + s) for s in steps])
        - coordinates.direct_values(point)
    ) / 1e-6
    columns = [layout.keys.index(key) for key in layout.direct_keys]
    known = priors.precision(values[..., columns].reshape(-1, len(columns)))
    prior[:count, :count] += slopes @ known @ slopes.T  # what a prior knows, no design dilutes
    stretch = design_correction(
        information + prior, score_variance(surface.likelihood, scores) + prior, count
    )
    points = np.apply_along_axis(coordinates.direct_point, 2, values[..., columns])
    centre = points.mean(axis=(0, 1))
    values[..., columns] = np.apply_along_axis(
        coordinates.direct_values, 2, centre + (points - centre) @ stretch.T
    )


def _failures(
    summary: pd.DataFrame, trace: Trace, quadrature_error: float, settings: Settings, labels: Labels
) -> list[str]:
    failures = []
    slow = summary[convergence.failing(summary)].assign(ess=convergence.least_ess).sort_values("ess")
    if slow["apart"].any() and len(trace) >= MIN_DRAWS:
        failures.append(
            f"The chains are in different modes of {labels.listed(slow.index[slow['apart']])} (R-hat up to "
            f"{slow['r_hat'].max():.2f}), and don't cross between them, so the summary mixes the modes in "
            "arbitrary shares. Look at each chain, and choose between the modes with a prior or a constraint."
        )
    elif len(slow):
        if settings.formulation == "plain":
            remedy = "Use the fast formulation, which has the same posterior."
        elif settings.draws:
            remedy = "Leave out --draws, and the sampler will draw until it converges."
        else:
            remedy = (
                f"The sampler stops at {MAX_DRAWS:,} draws per chain. The data may say little about these: "
                "give them tighter priors, drop an effect, or ask for more with --draws."
            )
        failures.append(
            f"R-hat is above {convergence.MAX_R_HAT} (at worst {slow['r_hat'].max():.3f}) or bulk or tail "
            f"ESS below {convergence.MIN_ESS} (at worst {slow['ess'].min():.0f}) for "
            f"{labels.listed(slow.index)}. {remedy}"
        )
    if trace.divergences:
        failures.append(
            f"{trace.divergences} transitions diverged, even with the smallest steps. Give the effects' sds "
            "tighter priors, or switch off a level that the data can't support."
        )
    if not quadrature_error <= quadrature.TOLERANCE:
        failures.append(
            f"The finest quadrature still errs by about {quadrature_error:.2f} in log-likelihood. Give the "
            "mothers' sds tighter priors, or check the result with --formulation plain."
        )
    return failures
