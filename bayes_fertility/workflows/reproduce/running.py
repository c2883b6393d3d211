"""Running a reproduction's fits side by side, and writing its page."""

import multiprocessing
import signal
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from bayes_fertility.analysis.comparison.columns import Outcome
from bayes_fertility.analysis.comparison.scoreboard import scoreboard
from bayes_fertility.common.display import some_of
from bayes_fertility.common.files import write_csv
from bayes_fertility.common.folders import held
from bayes_fertility.common.ownership import require_replaceable
from bayes_fertility.common.progress import Progress, no_progress
from bayes_fertility.errors import InputError
from bayes_fertility.histories.readers import ReadOptions
from bayes_fertility.inference import Settings
from bayes_fertility.inference.settings import available_cores
from bayes_fertility.output.reproduction import write_page
from bayes_fertility.spec.papers import find_paper, shipped_papers
from bayes_fertility.workflows.reproduce import jobs
from bayes_fertility.workflows.reproduce.jobs import Job
from bayes_fertility.workflows.reproduce.planning import plan, surveys_of

PAGE, SCOREBOARD = "index.html", "scoreboard.csv"


@dataclass(frozen=True)
class Reproduction:
    scoreboard: pd.DataFrame
    problems: tuple[str, ...]  # the fits that failed or did not converge
    fits: int
    reused: int


def reproduce(
    output: Path,
    names: Sequence[str] = (),
    files: Sequence[tuple[str, Path]] = (),
    *,
    settings: Settings,
    size: float = 1.0,
    rain: Path | None = None,
    reading: ReadOptions | None = None,
    overwrite: bool = False,
    progress: Progress = no_progress,
) -> Reproduction:
    """Fit the papers of these ``names``, or all, and write the page and the scoreboard into ``output``.

    ``files`` are surveys, each after the "PAPER" or "PAPER:SAMPLE" that it is for. Other columns are fitted
    to simulated samples of ``size`` times the paper's. Fits that are done are kept; ``overwrite`` lets those
    that were made with other data or settings be replaced. With several cores the fits run in new
    processes, so a script must call this under ``if __name__ == "__main__"``.
    """
    if not 0 < size <= 1:
        raise InputError(f"--size is a share of each paper's sample, above 0 and up to 1, not {size:g}.")
    if settings.draws and settings.method == "ml":
        raise InputError("--draws is for NUTS, and --method ml fits nothing by it. Leave one of them out.")
    chosen = {find_paper(name).name for name in names}
    papers = [paper for paper in shipped_papers().values() if paper.name in chosen or not chosen]
    progress("Planning the fits", 0, None)
    jobs.read_survey.cache_clear()
    surveys, output = surveys_of(papers, files, rain, reading), output.absolute()
    plans = [plan(paper, surveys[paper.name], output, size, replace(settings, cores=1)) for paper in papers]
    every = list(dict.fromkeys(job for own in plans for job in own.values()))
    with held(output):
        require_replaceable([output / PAGE, output / SCOREBOARD], overwrite)
        to_do = _to_do(every, output, overwrite)
        failures = _run_all(to_do, settings.cores or available_cores(), progress)
        progress("Writing the page", 0, None)
        found = {job: jobs.outcome_of(job, failures.get(job, ""), output) for job in every}
        outcomes = {request: found[job] for own in plans for request, job in own.items()}
        board = pd.concat([scoreboard(paper, outcomes) for paper in papers], ignore_index=True)
        write_csv(board, output / SCOREBOARD)
        write_page(output / PAGE, papers, board, outcomes, size)
    problems = [f"{job.model} ({job.variant}): {text}" for job in every if (text := _problem(found[job]))]
    return Reproduction(board, tuple(problems), len(every), len(every) - sum(to_do.values()))


def _problem(outcome: Outcome) -> str:
    return outcome.problem or (outcome.fit.verdict if outcome.fit and not outcome.fit.converged else "")


def _to_do(every: Sequence[Job], output: Path, overwrite: bool) -> dict[Job, bool]:
    """The unfinished jobs, each with whether it still needs its fit. The dearest come first."""
    done = {job for job in every if job.is_started and job.holds_its_fit()}
    others = [
        job.folder.relative_to(output).as_posix() for job in every if job.is_started and job not in done
    ]
    if others and not overwrite:
        raise InputError(
            f"{output} holds fits that were made with other data, settings or specs: {some_of(others)}. "
            "Choose another folder, or replace them with --overwrite."
        )
    left = [job for job in every if job not in done or job.lacks_simulations]
    left.sort(key=lambda job: (job.settings.method != "nuts", not job.simulates))
    return {job: job not in done for job in left}


def _run_all(to_do: Mapping[Job, bool], cores: int, progress: Progress) -> dict[Job, str]:
    """One fit to a core, which costs less than sharing the cores within each fit."""
    failures: dict[Job, str] = {}
    if min(cores, len(to_do)) <= 1:
        for job, refit in to_do.items():
            progress(f"Fitting (now {job.model}, {job.variant})", len(failures), len(to_do))
            failures[job] = jobs.run(job, refit)
        return failures
    progress("Fitting", 0, len(to_do))
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(min(cores, len(to_do)), context, _start_worker) as pool:
        try:
            futures = {pool.submit(_in_worker, job, refit): job for job, refit in to_do.items()}
            for future in as_completed(futures):
                job = futures[future]
                failures[job] = future.result()
                progress(f"Fitting (last {job.model}, {job.variant})", len(failures), len(to_do))
        except BrokenProcessPool:
            raise InputError(
                "A process was killed during a fit, perhaps for lack of memory. Run the command again with "
                "--cores 1: the fits that are done are kept."
            ) from None
        finally:
            pool.shutdown(cancel_futures=True)
    return failures


_INTERRUPTED: list[bool] = []  # in a worker, so that it skips the jobs which were already sent to it


def _start_worker() -> None:
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    signal.signal(signal.SIGINT, lambda number, frame: _INTERRUPTED.append(True))


def _in_worker(job: Job, refit: bool) -> str:
    """Ctrl-C stops a fit, which saves its draws, and leaves an idle worker to be shut down in order."""
    idle = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        if _INTERRUPTED:
            raise KeyboardInterrupt
        return jobs.run(job, refit)
    except KeyboardInterrupt:
        _INTERRUPTED.append(True)
        raise
    finally:
        signal.signal(signal.SIGINT, idle)
