"""From a spec and data to folders of results: one fit, or one for each variant."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_fertility.analysis import simulation
from bayes_fertility.analysis.comparison import compare_with_published
from bayes_fertility.common.files import safe_name, write_csv
from bayes_fertility.common.folders import held, uninterrupted
from bayes_fertility.common.ownership import require_replaceable
from bayes_fertility.common.progress import Progress, no_progress
from bayes_fertility.errors import InputError
from bayes_fertility.histories import Data
from bayes_fertility.inference import Settings, estimate
from bayes_fertility.inference.fits import Fit, folder, load_fit
from bayes_fertility.inference.fitting import run_key
from bayes_fertility.spec import Spec, published
from bayes_fertility.workflows.saving import save_or_rescue

if TYPE_CHECKING:
    import pymc as pm


def fit_into(
    path: Path,
    spec: Spec,
    data: Data,
    settings: Settings,
    overwrite: bool = False,
    progress: Progress = no_progress,
    model: "pm.Model | None" = None,
    views: bool = True,
) -> Fit:
    """Fit, with checkpoints, and write the whole folder; without ``views``, less its figures and report."""
    published.rows_for(spec)  # a mistake in a user's published tables should not wait until after sampling
    with held(path):
        folder.require_room(path, overwrite)
        result = estimate(spec, data, settings, progress, path / folder.CHECKPOINT, model)
        with uninterrupted():
            progress("Writing the results", 0, None)
            save_or_rescue(result, path, overwrite)
        if not views:
            return result
        from bayes_fertility.output.report import write_views

        try:
            write_views(path, result)  # after the fit is safe: `compare` and `report` can make these again
        except InputError as error:
            raise InputError(f"{error}\n{saved_without_report(path)}") from error
    return result


def saved_without_report(path: Path) -> str:
    return f'The fit is saved in {path}. To write its report, run: bayes-fertility report "{path}"'


def fit_once(path: Path, spec: Spec, data: Data, settings: Settings, overwrite: bool = False) -> Fit:
    """`fit_into`, unless the folder holds this very fit already."""
    if not overwrite and (path / folder.FIT).is_file():
        earlier = load_fit(path)
        if earlier.run["key"] == run_key(spec, data, settings):
            return earlier
    return fit_into(path, spec, data, settings, overwrite)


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
    with held(path):
        require_replaceable([path / "variants.csv", path / "comparison.csv"], overwrite)
        for name in spec.variant_names:
            folder.require_no_input_in(path / safe_name(name))
        return _fit_each(path, spec, data, settings, overwrite, progress)


def _fit_each(
    path: Path, spec: Spec, data: Data | None, settings: Settings, overwrite: bool, progress: Progress
) -> pd.DataFrame:
    rows: list[dict[str, Any]] = []
    comparisons = []
    for done, name in enumerate(spec.variant_names):
        progress(f"Fitting the variants (now {name})", done, len(spec.variant_names))
        variant = spec.with_variant(name)
        if settings.method == "ml" and variant.penalised and not spec.penalised:
            rows.append(
                {"variant": name, "status": "skipped", "message": "Its smooths or group terms need NUTS."}
            )
            continue
        try:
            source = data or simulation.simulate(variant, seed=settings.seed)
            fit = fit_once(path / safe_name(name), variant, source, settings, overwrite)
        except InputError as error:
            rows.append({"variant": name, "status": "failed", "message": str(error)})
            continue
        row: dict[str, Any] = {"variant": name, "status": "converged" if fit.sound else "not converged"}
        row |= {key: fit.run[key] for key in ("mothers", "parameters", "log_likelihood")}
        if variant.published:
            comparison = compare_with_published(fit)
            comparisons.append(comparison.table.assign(variant=name))
            verdicts = comparison.table["verdict"]
            row |= {"kind": comparison.kind, **{v: int((verdicts == v).sum()) for v in ("agrees", "differs")}}
        rows.append(row | {"message": " ".join(fit.faults or fit.run["failures"]) or None})
    table = pd.DataFrame(rows)
    if (table["status"] == "failed").all():
        raise InputError(rows[0]["message"])
    write_csv(table, path / "variants.csv")
    if comparisons:
        write_csv(pd.concat(comparisons), path / "comparison.csv")
    return table
