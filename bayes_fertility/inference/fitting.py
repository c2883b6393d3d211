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

from bayes_fertility.blocks.sample import Sample
from bayes_fertility.common.progress import Progress, announce, no_progress
from bayes_fertility.errors import InputError
from bayes_fertility.families import family_of
from bayes_fertility.families.added import AddedTerms
from bayes_fertility.families.base import Derived
from bayes_fertility.families.likelihood import Likelihood
from bayes_fertility.families.spells.effects import with_summary
from bayes_fertility.histories import Data
from bayes_fertility.inference.building import build, sample_of
from bayes_fertility.inference.changes import without_predictions
from bayes_fertility.inference.coding import coding_of
from bayes_fertility.inference.estimates import Estimation
from bayes_fertility.inference.fits import Fit
from bayes_fertility.inference.fits.fit import draws_of
from bayes_fertility.inference.ml.estimate import by_maximum_likelihood
from bayes_fertility.inference.sampling.traces import Checkpoint
from bayes_fertility.inference.settings import Settings
from bayes_fertility.inference.timing import Stopwatch
from bayes_fertility.numerics import evenly
from bayes_fertility.spec import Spec

if TYPE_CHECKING:
    import pymc as pm

DERIVED_DRAWS = 400
_PACKAGES = ("bayes-fertility", "pymc", "pytensor", "numba", "numpy", "arviz")


def estimate(
    spec: Spec,
    data: Data,
    settings: Settings,
    progress: Progress = no_progress,
    checkpoint: Path | None = None,
    model: "pm.Model | None" = None,
) -> Fit:
    """Fit ``spec``, or a ``model`` that is made of the package's blocks on these data."""
    stopwatch = Stopwatch()
    with stopwatch.running(), threadpool_limits(1):
        progress("Preparing the data", 0, None)
        if settings.method == "ml":
            if model is not None:
                raise InputError(
                    'A PyMC model is sampled, not maximised. Leave out method="ml" or the model.'
                )
            sample = sample_of(spec, data, settings)
            announce(progress, sample.problem.data.notices)
            found = by_maximum_likelihood(sample.likelihood, settings, progress)
            likelihood, key = sample.likelihood, run_key(spec, data, settings)
            if set(sample.priors.covered) - set(sample.priors.held):
                found.notices.append("Maximum likelihood uses no priors, so the spec's are ignored.")
            if held := [f"{name}: {term} at {x:g}" for (name, term), x in sample.priors.held.items()]:
                found.notices.append(f"Held, and not estimated: {'; '.join(held)}.")
        else:
            given, model = model is not None, build(spec, data, settings) if model is None else model
            from bayes_fertility.inference.sampling.density import Density
            from bayes_fertility.inference.sampling.estimate import by_nuts

            progress("Compiling the model", 0, None)
            with stopwatch.compiling():
                density = Density(model)
            settings = _settings_of(density.anatomy.sample, data, settings)
            likelihood, key = density.likelihood, run_key(spec, data, settings)
            key += f"-{density.fingerprint}" if given else ""
            announce(progress, likelihood.problem.data.notices)
            saved = Checkpoint(checkpoint, key) if checkpoint else None
            found = by_nuts(density, settings, progress, saved, stopwatch, of_spec=not given)
            own = likelihood.problem.spec
            if (own.text, own.variant) != (spec.text, spec.variant):
                found.notices.append(f"This is a fit of {own.label}, from which the model was built.")
        fit = _assemble(found, likelihood, data, settings)
    fit.run.update(seconds=stopwatch.seconds(), key=key)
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
        asdict(replace(settings, cores=None, chains=settings.chains if settings.method == "nuts" else 1)),
    ]
    return hashlib.sha256(json.dumps([*request, version("bayes-fertility")]).encode()).hexdigest()


def _settings_of(sample: Sample, data: Data, settings: Settings) -> Settings:
    """A model has fixed its own data, formulation and weights."""
    if sample.data.digest != data.digest:
        raise InputError(f"This model was built on other data than {data.source}. Build it again.")
    if settings.weighted and not sample.likelihood.weighted:
        raise InputError("This model was built without weights. Build it with weighted=True.")
    if settings.formulation == "plain" and not sample.conditional:
        raise InputError(
            'This model integrates the mothers\' effects out. Build it with formulation="plain".'
        )
    return replace(
        settings, formulation="plain" if sample.conditional else "fast", weighted=sample.likelihood.weighted
    )


def _assemble(found: Estimation, likelihood: Likelihood, data: Data, settings: Settings) -> Fit:
    problem, keys = likelihood.problem, likelihood.layout.keys
    draws = draws_of(found.idata, keys)
    some = evenly(draws, DERIVED_DRAWS)
    point = found.summary["mean"][keys]
    added = AddedTerms.in_tree(found.idata, centred=problem.spec.PARTIAL_LIKELIHOOD)
    added = added.take(some.index).of_mothers(problem.mothers)
    derived = family_of(problem.spec).derive(problem, point, some.reset_index(drop=True), added)
    if changed := found.run.get("changed_predictors"):
        derived = without_predictions(derived, changed)
    summary, tables = found.summary.reset_index(), dict(derived.tables)
    if "ratios" in tables:
        tables["ratios"] = with_summary(tables["ratios"], summary)
    notices = [*problem.data.notices, *found.notices, *derived.notices]
    if found.priors is not None:
        tables["priors"] = found.priors
    run: dict[str, Any] = {
        "model": problem.spec.name,
        "variant": problem.spec.variant,
        "family": problem.spec.family,
        **{name: value for name, value in asdict(settings).items() if name not in ("draws", "cores")},
        "sampler": settings.sampler if settings.method == "nuts" else None,
        "fixed_draws": settings.draws,
        "converged": not found.failures,
        "failures": found.failures,
        **found.run,
        "parameters": len(keys) - int(((found.summary["sd"] == 0) & found.summary.index.isin(keys)).sum()),
        **problem.counts,
        "counts": dict(problem.counts),
        "dropped": dict(problem.data.dropped),
        "source": data.source,
        "kind": data.kind,
        "survey": dict(data.survey),
        "twin_of": data.twin_of,
        "digest": data.digest,
        "tables": list(tables),
        "coding": coding_of(problem),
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
