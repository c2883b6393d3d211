"""Fitting every variant of a spec, which for a shipped one means every published column."""

from pathlib import Path
from typing import Any

import pandas as pd

from bayes_fertility.analysis import simulation
from bayes_fertility.analysis.comparison import compare_with_published
from bayes_fertility.common.files import safe_name, write_csv
from bayes_fertility.common.progress import Progress, no_progress
from bayes_fertility.errors import InputError
from bayes_fertility.histories import Data
from bayes_fertility.inference import Settings
from bayes_fertility.spec import Spec
from bayes_fertility.workflows.fitting import fit_once


def fit_variants(
    path: Path,
    spec: Spec,
    data: Data | None,
    settings: Settings,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> pd.DataFrame:
    """Fit each variant into its own folder, on ``data`` or on its simulated data, and return their status.

    Finished variants are kept, and one that the data can't support costs only itself.
    """
    if not spec.variant_names:
        raise InputError(f"{spec.name} has no variants. Leave out --all-variants.")
    rows: list[dict[str, Any]] = []
    comparisons = []
    for done, name in enumerate(spec.variant_names):
        progress(f"Fitting the variants (now {name})", done, len(spec.variant_names))
        variant = spec.with_variant(name)
        try:
            source = data or simulation.simulate(variant, seed=settings.seed)
            fit = fit_once(path / safe_name(name), variant, source, settings, overwrite)
        except InputError as error:
            rows.append({"variant": name, "status": "failed", "message": str(error)})
            continue
        row: dict[str, Any] = {"variant": name, "status": "converged" if fit.converged else "not converged"}
        row |= {key: fit.run[key] for key in ("mothers", "parameters", "log_likelihood")}
        if variant.published:
            comparison = compare_with_published(fit)
            comparisons.append(comparison.table.assign(variant=name))
            verdicts = comparison.table["verdict"]
            row |= {"kind": comparison.kind, **{v: int((verdicts == v).sum()) for v in ("agrees", "differs")}}
        rows.append(row | {"message": " ".join(fit.run["failures"]) or None})
    table = pd.DataFrame(rows)
    if (table["status"] == "failed").all():
        raise InputError(rows[0]["message"])
    write_csv(table, path / "variants.csv")
    if comparisons:
        write_csv(pd.concat(comparisons), path / "comparison.csv")
    return table
