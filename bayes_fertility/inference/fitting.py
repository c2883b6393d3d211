"""From a spec and data to a fit."""

import hashlib
import json
import platform
from dataclasses import asdict, replace
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayes_fertility.common.progress import Progress, announce, no_progress
from bayes_fertility.errors import InputError
from bayes_fertility.families import family_of
from bayes_fertility.families.base import Derived, Method, Problem
from bayes_fertility.families.levels import with_level_cautions
from bayes_fertility.families.spells.effects import with_summary
from bayes_fertility.histories import Data
from bayes_fertility.histories.selection import select_and_recode
from bayes_fertility.inference.estimates import Estimation, by_nuts
from bayes_fertility.inference.fits import Fit
from bayes_fertility.inference.fits.fit import draws_of
from bayes_fertility.inference.likelihood import Likelihood
from bayes_fertility.inference.ml.estimate import by_maximum_likelihood
from bayes_fertility.inference.priors import Priors, resolve_priors
from bayes_fertility.inference.sampling.traces import Checkpoint
from bayes_fertility.inference.settings import Settings
from bayes_fertility.inference.survey import require_weights
from bayes_fertility.inference.timing import Stopwatch
from bayes_fertility.numerics import evenly
from bayes_fertility.spec import Spec

if TYPE_CHECKING:
    import pymc as pm

    from bayes_fertility.inference.model import Extension

DERIVED_DRAWS = 400
_PACKAGES = ("bayes-fertility", "pymc", "pytensor", "numba", "numpy", "arviz")


def prepare(spec: Spec, data: Data, method: Method = "nuts") -> Problem:
    """Apply the spec's recipe, pick the rows and build the designs. Nothing is sampled."""
    spec, data = select_and_recode(spec, data.with_columns(spec.variables))
    clusters = data.table["cluster"].nunique() if "cluster" in data.table else 0
    if spec.effects.cluster and clusters < 2:
        spec = spec.changed(effects={"cluster": False})
        data = data.with_notice("The data has no clusters to tell apart, so cluster effects are left out.")
    return with_level_cautions(family_of(spec).prepare(spec, data, method))


def build(spec: Spec, data: Data, settings: Settings, extend: "Extension | None" = None) -> "pm.Model":
    likelihood, priors = _likelihood(spec, data, settings)  # bad input is refused before PyMC is imported
    from bayes_fertility.inference.model import make_model

    model = make_model(likelihood, priors, settings.formulation, extend)
    model.bayes_fertility_digest = data.digest
    return model


def estimate(
    spec: Spec,
    data: Data,
    settings: Settings,
    progress: Progress = no_progress,
    checkpoint: Path | None = None,
    model: "pm.Model | None" = None,
) -> Fit:
    """Fit ``spec``, or a ``model`` that was built from it and then extended."""
    stopwatch = Stopwatch()
    with stopwatch.running(), threadpool_limits(1):
        progress("Preparing the data", 0, None)
        if settings.method == "ml":
            if model is not None:
                raise InputError(
                    'A PyMC model is sampled, not maximised. Leave out method="ml" or the model.'
                )
            likelihood, priors = _likelihood(spec, data, settings)
            announce(progress, likelihood.problem.data.notices)
            found = by_maximum_likelihood(likelihood, settings, progress)
        else:
            model = build(spec, data, settings) if model is None else model
            likelihood, priors, settings = _unpack(model, data, settings)
            announce(progress, likelihood.problem.data.notices)
            saved = Checkpoint(checkpoint, run_key(spec, data, settings)) if checkpoint else None
            found = by_nuts(model, settings, progress, saved, stopwatch)
        fit = _assemble(found, likelihood, priors, data, settings)
    fit.run.update(seconds=stopwatch.seconds(), key=run_key(spec, data, settings))
    return fit


def run_key(spec: Spec, data: Data, settings: Settings) -> str:
    """The same for two requests exactly when they ask for the same fit."""
    rain = data.rain.table.to_csv() if data.rain else ""
    request = [
        spec.text,
        spec.variant,
        spec.changes,
        data.digest,
        rain,
        asdict(replace(settings, cores=None)),
    ]
    return hashlib.sha256(json.dumps([*request, version("bayes-fertility")]).encode()).hexdigest()


def _likelihood(spec: Spec, data: Data, settings: Settings) -> tuple[Likelihood, Priors]:
    problem = prepare(spec, data, settings.method)
    if settings.weighted and problem.samples_mothers:
        notice = (
            "A weight belongs to a mother's likelihood with her effect integrated out, which this family "
            "lacks. Mother effects are left out; the design's errors allow for her repeated spells."
        )
        problem = prepare(spec.changed(effects={"mother": False}), data.with_notice(notice), settings.method)
    if settings.weighted:
        require_weights(problem)
    else:  # so that nothing derived from the fit uses them
        problem = replace(problem, mothers=problem.mothers.drop(columns="weight", errors="ignore"))
    likelihood = Likelihood(problem, settings.weighted, settings.threads)
    if not likelihood.layout.keys:
        raise InputError(f"{spec.name} has nothing to estimate. Put a covariate in its formula.")
    return likelihood, resolve_priors(likelihood.layout)


def _unpack(model: "pm.Model", data: Data, settings: Settings) -> tuple[Likelihood, Priors, Settings]:
    """A model has fixed its own formulation and weights."""
    from bayes_fertility.inference.model import parts_of

    parts = parts_of(model)
    if model.bayes_fertility_digest != data.digest:
        raise InputError(f"This model was built on other data than {data.source}. Build it again.")
    if settings.weighted and not parts.likelihood.weighted:
        raise InputError("This model was built without weights. Build it with weighted=True.")
    settings = replace(
        settings, formulation="fast" if parts.fast else "plain", weighted=parts.likelihood.weighted
    )
    return parts.likelihood, parts.priors, settings


def _assemble(
    found: Estimation, likelihood: Likelihood, priors: Priors, data: Data, settings: Settings
) -> Fit:
    problem, keys = likelihood.problem, likelihood.layout.keys
    draws = draws_of(found.idata, keys)
    some = evenly(draws, DERIVED_DRAWS)
    point = found.summary["mean"][keys]
    derived = family_of(problem.spec).derive(problem, point, some.reset_index(drop=True))
    summary, tables = found.summary.reset_index(), dict(derived.tables)
    if "ratios" in tables:
        tables["ratios"] = with_summary(tables["ratios"], summary)
    notices = [*problem.data.notices, *found.notices, *derived.notices]
    if settings.method == "nuts":
        tables["priors"] = priors.table()
    elif priors.own:
        notices.append("Maximum likelihood uses no priors, so the spec's are ignored.")
    run: dict[str, Any] = {
        "model": problem.spec.name,
        "variant": problem.spec.variant,
        "family": problem.spec.family,
        **{name: value for name, value in asdict(settings).items() if name not in ("draws", "cores")},
        "fixed_draws": settings.draws,
        "converged": not found.failures,
        "failures": found.failures,
        **found.run,
        "parameters": len(keys),
        **problem.counts,
        "counts": dict(problem.counts),
        "dropped": dict(problem.data.dropped),
        "source": data.source,
        "kind": data.kind,
        "survey": dict(data.survey),
        "twin_of": data.twin_of,
        "digest": data.digest,
        "tables": list(tables),
        "versions": {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}},
    }
    told = tuple(dict.fromkeys(map(str, notices)))
    return Fit(problem.spec, found.idata, summary, _summarised(derived), tables, told, run, found.per_mother)


def _summarised(derived: Derived) -> pd.DataFrame:
    rows = []
    for key, values in derived.quantities.items():
        known = np.ravel(values).astype(float)
        known = known[np.isfinite(known)]
        spread = [known.std(ddof=1), *np.quantile(known, [0.025, 0.975])] if len(known) > 1 else [np.nan] * 3
        rows.append((*key, known.mean() if len(known) else np.nan, *spread))
    return pd.DataFrame(rows, columns=["equation", "term", "mean", "sd", "lower", "upper"])
