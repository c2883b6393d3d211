"""One fit, from a spec and data to a folder of results."""

from pathlib import Path
from typing import TYPE_CHECKING

from bayes_fertility.common.progress import Progress, no_progress
from bayes_fertility.histories import Data
from bayes_fertility.inference import Settings, estimate
from bayes_fertility.inference.fits import Fit, folder, load_fit
from bayes_fertility.inference.fitting import run_key
from bayes_fertility.spec import Spec, published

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
) -> Fit:
    """Fit, with checkpoints, and write the whole folder."""
    folder.require_writable(path, overwrite)
    published.rows_for(spec)  # a mistake in a user's published tables should not wait until after sampling
    # Nothing identifies a user's additions to a model, so no checkpoint could be matched to it.
    checkpoint = path / folder.CHECKPOINT if model is None else None
    result = estimate(spec, data, settings, progress, checkpoint, model)
    progress("Writing the results", 0, None)
    from bayes_fertility.output.report import write_views

    with folder.staged(path, overwrite) as stage:
        result.write_files(stage)
    write_views(path, result)  # after the fit is safe: `compare` and `report` can make these again
    return result


def fit_once(path: Path, spec: Spec, data: Data, settings: Settings, overwrite: bool = False) -> Fit:
    """`fit_into`, unless the folder holds this very fit already."""
    if not overwrite and (path / folder.FIT).is_file():
        earlier = load_fit(path)
        if earlier.run["key"] == run_key(spec, data, settings):
            return earlier
    return fit_into(path, spec, data, settings, overwrite)
