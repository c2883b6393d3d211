"""The batch as users call it."""

import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path

from bayes_fertility.common.files import write_text
from bayes_fertility.common.folders import held, matching
from bayes_fertility.common.inputs import as_input
from bayes_fertility.common.ownership import require_replaceable
from bayes_fertility.common.progress import progress_display
from bayes_fertility.errors import InputError
from bayes_fertility.families.base import Method
from bayes_fertility.histories.readers import ReadOptions
from bayes_fertility.inference import Settings
from bayes_fertility.inference.fits import folder
from bayes_fertility.inference.settings import CHAINS
from bayes_fertility.spec import load_spec
from bayes_fertility.spec.labels.terms import Labels
from bayes_fertility.spec.load import Model
from bayes_fertility.workflows.batches.cluster import connected, require_dask, run_jobs
from bayes_fertility.workflows.batches.jobs import DataSource, Job, named_sources
from bayes_fertility.workflows.batches.result import Batch

_SURVEY = "{survey}"


def batch(
    spec: Model,
    data: Sequence[DataSource] | Mapping[str, DataSource],
    output: str | Path,
    *,
    scheduler: str | None = None,
    cores: int | None = None,
    method: Method = "nuts",
    draws: int | None = None,
    chains: int = CHAINS,
    seed: int = 0,
    weighted: bool = False,
    rain: str | Path | None = None,
    reading: ReadOptions | None = None,
    terms: Sequence[str] = (),
    overwrite: bool = False,
    progress: bool = True,
) -> Batch:
    """Fit one spec to each of many surveys, and pool their estimates.

    It needs Dask. A script must call it under ``if __name__ == "__main__"``, unless it gives a scheduler.
    A survey that fails doesn't stop the others, and surveys that are done already are kept.

    Parameters
    ----------
    spec : Spec, str, Path or dict
        As for `fit`.
    data : list or dict
        The surveys, as paths, data frames or what `read` returns. The keys of a dict name them.
    output : str or Path
        The folder for the pooled results, in which each survey gets a folder of its own.
    scheduler : str, optional
        The address of a Dask scheduler. By default the fits run on this computer.
    cores : int, optional
        How many of this computer's cores to use. By default all are used.
    method, draws, chains, seed, weighted
        As for `fit`. They hold for every survey.
    rain : str or Path, optional
        A table of rain. In its path, ``{survey}`` stands for each survey's name.
    reading : ReadOptions, optional
        How to read the files.
    terms : list of str
        The terms of the forest plot, as in ``"interval.died"``. By default it shows the main terms.
    overwrite : bool
        Fit every survey again.
    progress : bool
        Show how far the batch has come.

    Returns
    -------
    Batch
        Its ``status`` has a row for each survey, ``estimates`` one for each survey and term, and ``pooled``
        one for each term.
    """
    require_dask()
    spec = load_spec(spec)
    settings = Settings(method, "fast", draws, chains, seed, weighted, cores)
    sources, output = named_sources(data), Path(output).expanduser().absolute()
    if scheduler is not None and cores is not None:
        raise InputError("A scheduler's workers have their own cores. Leave out --cores.")
    if (output / folder.FIT).exists() or output.is_file():
        raise InputError(f"{output} is a file, or holds a single fit. Choose another folder for a batch.")
    marker = output / f".batch-{uuid.uuid4().hex}"
    text = (spec.text, spec.name, spec.variant, spec.changes)
    jobs = [
        Job(name, source, _rain_of(rain, name), reading, text, settings, overwrite, marker)
        for name, source in sources.items()
    ]
    need = chains if method == "nuts" else 1
    with held(output):
        _require_room(output, jobs, overwrite)
        with progress_display(progress) as shown:
            shown("Starting the workers" if scheduler is None else "Connecting", 0, None)
            with connected(scheduler, cores, need, len(jobs)) as client:
                write_text("", marker)
                try:
                    outcomes = run_jobs(client, jobs, need, shown)
                finally:
                    marker.unlink(missing_ok=True)
        title = spec.label
        result = Batch.of(title, outcomes, [terms] if isinstance(terms, str) else terms, Labels(spec))
        result.save(output)
    return result


def _require_room(output: Path, jobs: Sequence[Job], overwrite: bool) -> None:
    """A worker knows only its own survey, so every input is checked here against every folder."""
    for path in (path for job in jobs for path in (job.source, job.rain) if isinstance(path, Path)):
        for file in path.glob("*") if path.is_dir() else [path]:
            as_input(file)
    require_replaceable(matching(output, r"(status|estimates|pooled)\.csv|forest\.png"), overwrite)
    for job in jobs:
        folder.require_no_input_in(output / job.name)


def _rain_of(rain: str | Path | None, survey: str) -> Path | None:
    return None if rain is None else Path(str(rain).replace(_SURVEY, survey)).expanduser().absolute()
