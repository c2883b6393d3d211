"""One survey's fit, as a worker gets it and as it reports back."""

import os
import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_fertility.common.files import safe_name
from bayes_fertility.common.folders import adding_to
from bayes_fertility.errors import InputError
from bayes_fertility.histories import Data
from bayes_fertility.histories.readers import ReadOptions, read
from bayes_fertility.histories.readers.reading import DataSource
from bayes_fertility.inference import Settings
from bayes_fertility.inference.fits.folder import VIEWS, stamp
from bayes_fertility.inference.settings import available_cores
from bayes_fertility.output.effects import main_terms
from bayes_fertility.output.report.writing import REPORT, write_views
from bayes_fertility.spec import parse_spec
from bayes_fertility.spec.parameters import Key
from bayes_fertility.workflows.fitting import fit_once
from bayes_fertility.workflows.saving import NotSaved

CONVERGED, NOT_CONVERGED, FAILED = "converged", "not converged", "failed"


_ONE_AT_A_TIME = threading.Lock()  # matplotlib's settings and the limits on threads belong to a process


@dataclass(frozen=True, eq=False)
class Outcome:
    status: str
    message: str = ""
    reused: bool = False
    run: Mapping[str, Any] = field(default_factory=dict)
    summary: pd.DataFrame | None = None
    main_terms: Sequence[Key] = ()


@dataclass(frozen=True, eq=False)
class Job:
    """The worker reads the file itself: a spec may need columns that are read only when it asks."""

    name: str
    source: Path | pd.DataFrame | Data
    rain: Path | None
    reading: ReadOptions | None
    spec: tuple[Any, ...]  # the arguments of `parse_spec`
    settings: Settings
    overwrite: bool
    marker: Path  # a file in the batch's folder; a worker that lacks it has another disk
    release: str = version("bayes-fertility")


def run_job(job: Job, threads: int) -> Outcome:
    """Whatever goes wrong costs only this survey."""
    with _ONE_AT_A_TIME:
        try:
            return _fit(job, min(threads, available_cores()))
        except InputError as error:
            return Outcome(FAILED, str(error))
        except Exception as error:
            return Outcome(FAILED, f"{type(error).__name__}: {error}. Run `fit` on this survey to see more.")


def _fit(job: Job, cores: int) -> Outcome:
    if (release := version("bayes-fertility")) != job.release:
        raise InputError(f"The worker has bayes-fertility {release}, not {job.release}. Install the same.")
    if not job.marker.exists():
        raise InputError(
            f"The worker can't see {job.marker.parent}. Workers need the data and that folder under the "
            "same paths as here: put both on a shared disk."
        )
    folder = job.marker.parent / job.name
    before = stamp(folder)
    data = read(job.source, job.rain, job.reading)
    try:
        fit = fit_once(folder, parse_spec(*job.spec), data, replace(job.settings, cores=cores), job.overwrite)
    except InputError as error:
        if before is None or job.overwrite or isinstance(error, NotSaved):
            raise
        raise InputError(f"{error} To fit only this survey again, delete {folder}.") from error
    status = CONVERGED if fit.sound else NOT_CONVERGED
    reused = stamp(folder) == before
    if not (folder / REPORT).exists():  # a worker may have been lost between the fit and its report
        with adding_to(folder, VIEWS, job.overwrite):
            write_views(folder, fit)
    return Outcome(
        status, " ".join(fit.faults or fit.run["failures"]), reused, fit.run, fit.summary, main_terms(fit)
    )


def named_sources(
    data: Sequence[DataSource] | Mapping[str, DataSource],
) -> dict[str, Path | pd.DataFrame | Data]:
    """Each survey under the name of its folder. Paths are made absolute, for workers that start elsewhere."""
    if isinstance(data, str | os.PathLike | pd.DataFrame | Data) or not len(data):
        raise InputError("A batch takes a list of files, or a dictionary of surveys by name.")
    sources = [_portable(source) for source in (data.values() if isinstance(data, Mapping) else data)]
    files = Counter(source.resolve() for source in sources if isinstance(source, Path))
    if twice := [f"{path} is given twice; give it once" for path, count in files.items() if count > 1]:
        raise InputError.listing("The batch", twice)
    if isinstance(data, Mapping):
        names = [safe_name(str(name)) for name in data]
    else:
        names = _distinct([_candidates(source, position) for position, source in enumerate(sources, start=1)])
    if len({name.casefold() for name in names}) < len(names):
        raise InputError(f"The surveys would share folders ({', '.join(names)}). Give them distinct names.")
    return dict(zip(names, sources, strict=True))


def _portable(source: DataSource) -> Path | pd.DataFrame | Data:
    if isinstance(source, str | os.PathLike):
        return Path(os.path.abspath(Path(source).expanduser()))
    if isinstance(source, Data) and source.more is not None and source.kind != "table":
        raise InputError(f"{source.source} is only partly read, and a worker needs the rest. Give its path.")
    if isinstance(source, Data):
        return replace(source.with_columns(source.available), more=None)
    return source


def _candidates(source: object, position: int) -> list[str]:
    """Names for a survey, the shortest first."""
    if not isinstance(source, Path):
        return [f"survey-{position}"]
    parts = source.parts[1:-1]
    longer = ["-".join([*parts[-depth:], source.stem]) for depth in range(1, min(len(parts), 3) + 1)]
    return [safe_name(name) for name in (source.stem, *longer, f"{source.stem}-{position}")]


def _distinct(candidates: list[list[str]]) -> list[str]:
    """The first of each survey's names that no other survey could have."""
    counts = Counter(name for names in candidates for name in {name.casefold() for name in names})
    return [next((name for name in names if counts[name.casefold()] == 1), names[-1]) for names in candidates]
