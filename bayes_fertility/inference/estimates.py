"""What an estimator returns, and NUTS from a model to labelled draws and a summary."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fertility.common.display import some_of
from bayes_fertility.common.progress import Progress
from bayes_fertility.inference import quadrature
from bayes_fertility.inference.likelihood import Likelihood
from bayes_fertility.inference.ml import maximum
from bayes_fertility.inference.priors import Priors
from bayes_fertility.inference.sampling import convergence
from bayes_fertility.inference.sampling.traces import Checkpoint, Output, Trace
from bayes_fertility.inference.settings import MAX_DRAWS, Settings
from bayes_fertility.inference.survey import design_correction, score_variance
from bayes_fertility.inference.timing import Stopwatch
from bayes_fertility.spec.parameters import key_index

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True)
class Estimation:
    idata: xr.DataTree
    summary: pd.DataFrame  # indexed by equation and term
    run: dict[str, Any]
    failures: list[str]  # why it is not converged, each with what to try
    notices: list[str]
    per_mother: np.ndarray | None = None


def by_nuts(
    model: "pm.Model",
    settings: Settings,
    progress: Progress,
    checkpoint: Checkpoint | None,
    stopwatch: Stopwatch,
) -> Estimation:
    from bayes_fertility.inference.model import parts_of
    from bayes_fertility.inference.sampling.density import Density
    from bayes_fertility.inference.sampling.nuts import Sampler

    progress("Compiling the model", 0, None)
    with stopwatch.compiling():
        density = Density(model)
    sampled = Sampler(density, settings, progress, checkpoint).sample()
    progress("Summarising", 0, None)
    trace, sizing, likelihood = sampled.trace, sampled.sizing, sampled.density.likelihood
    keys, values = likelihood.layout.keys, trace.arrays["values"]
    table = convergence.diagnostics(values).set_axis(
        key_index(keys + _users_keys(density.outputs, likelihood))
    )
    surface = maximum.Surface(likelihood)
    point = surface.coordinates.point(pd.Series(values.mean(axis=(0, 1)), index=table.index))
    if likelihood.weighted:
        progress("Correcting for the survey's design", 0, None)
        _correct_for_design(values, surface, point, parts_of(model).priors)
    lower, upper = np.quantile(values, [0.025, 0.975], axis=(0, 1))
    moments = {"mean": values.mean((0, 1)), "sd": values.std((0, 1), ddof=1), "lower": lower, "upper": upper}
    summary = pd.DataFrame(moments, index=table.index).join(table)

    extended = set(model.named_vars) != parts_of(model).own_names or bool(
        density.fast and density.fast.offsets
    )
    unknown = extended or likelihood.sampled_mothers
    quadrature_used = {"rule": likelihood.kernel.rule, "error": sizing.error, "steps": list(sizing.steps)}
    run = {
        "log_likelihood": None if unknown else _log_likelihood(surface, point, density.fast is None),
        "extended": extended,
        "draws": len(trace),
        "divergences": trace.divergences,
        "min_ess_bulk": summary["ess_bulk"].min(),
        "max_r_hat": summary["r_hat"].max(),
        "steps_per_draw": trace.arrays["n_steps"].mean(),
        "discarded_draws": sampled.discarded,
        "quadrature": quadrature_used if density.fast else None,
    }
    resumed = sampled.resumed_from
    notices = [f"Went on from a checkpoint of {resumed:,} draws per chain."] if resumed else []
    failures = _failures(summary, trace, sizing.error, settings)
    per_mother = np.concatenate(trace.arrays["per_mother"]) if trace.arrays["per_mother"].size else None
    return Estimation(
        trace.labelled(density.outputs, likelihood), summary, run, failures, notices, per_mother
    )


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
    for slope, key in zip(slopes.T, layout.direct_keys, strict=True):
        if key in priors.own and "sigma" in priors.own[key].kwargs:  # what a prior knows, no design dilutes
            prior[:count, :count] += np.outer(slope, slope) / priors.own[key].kwargs["sigma"] ** 2
    stretch = design_correction(
        information + prior, score_variance(surface.likelihood, scores) + prior, count
    )
    columns = [layout.keys.index(key) for key in layout.direct_keys]
    points = np.apply_along_axis(coordinates.direct_point, 2, values[..., columns])
    centre = points.mean(axis=(0, 1))
    values[..., columns] = np.apply_along_axis(
        coordinates.direct_values, 2, centre + (points - centre) @ stretch.T
    )


def _names(keys: list[tuple[str, str]]) -> str:
    return some_of([": ".join(key) for key in keys])


def _failures(summary: pd.DataFrame, trace: Trace, quadrature_error: float, settings: Settings) -> list[str]:
    failures = []
    slow = summary[convergence.failing(summary)].sort_values("ess_bulk")
    if len(slow):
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
            f"R-hat is above {convergence.MAX_R_HAT} (at worst {slow['r_hat'].max():.3f}) or bulk ESS below "
            f"{convergence.MIN_ESS} (at worst {slow['ess_bulk'].min():.0f}) for "
            f"{_names(list(slow.index))}. {remedy}"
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
