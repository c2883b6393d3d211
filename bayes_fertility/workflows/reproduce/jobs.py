"""One fit of a reproduction, with its published simulations. A job is sent to another process whole."""

import functools
from dataclasses import dataclass, field
from pathlib import Path

from bayes_fertility.analysis import simulation
from bayes_fertility.analysis.comparison.columns import Outcome
from bayes_fertility.analysis.scenarios import Counterfactuals, counterfactual, counterfactual_at
from bayes_fertility.analysis.scenarios.summary import ABOUT
from bayes_fertility.errors import InputError
from bayes_fertility.histories import Data
from bayes_fertility.histories.readers import ReadOptions, read
from bayes_fertility.inference import Settings
from bayes_fertility.inference.fits import load_fit
from bayes_fertility.inference.fits.folder import FIT, RUN
from bayes_fertility.inference.fitting import run_key
from bayes_fertility.output.report.saved import read_json, read_table
from bayes_fertility.spec import Spec, load_spec
from bayes_fertility.workflows.fitting import fit_into

FEWEST_MOTHERS = 500  # a smaller simulated sample can't support these models
REPEATS = 200  # of each woman's history in a simulation, at full size
SIMULATIONS = "simulations"


@dataclass(frozen=True)
class Survey:
    path: Path
    rain: Path | None = None
    reading: ReadOptions | None = field(default=None, hash=False)


@functools.cache
def read_survey(survey: Survey) -> Data:
    return read(survey.path, survey.rain, survey.reading)


@dataclass(frozen=True)
class Job:
    folder: Path
    model: str
    variant: str
    source: Survey | str  # or the variant to simulate from
    size: float  # of a simulated sample, as a share of the paper's
    settings: Settings
    simulates: bool  # whether the paper publishes simulations of this column

    @property
    def spec(self) -> Spec:
        return load_spec(self.model, self.variant)

    def data(self) -> Data:
        if isinstance(self.source, Survey):
            return read_survey(self.source)
        origin = load_spec(self.model, self.source)
        full = origin.twin.mothers if origin.twin else None
        mothers = full and min(full, max(round(self.size * full), FEWEST_MOTHERS))
        return simulation.simulate(origin, mothers, self.settings.seed)

    @property
    def is_started(self) -> bool:
        return (self.folder / FIT).is_file()

    def holds_its_fit(self) -> bool:
        key = read_json(self.folder / RUN).get("key")
        return self.is_started and key == run_key(self.spec, self.data(), self.settings)

    @property
    def lacks_simulations(self) -> bool:
        return self.simulates and not (self.folder / SIMULATIONS / ABOUT).is_file()


def run(job: Job, refit: bool) -> str:
    """Do what the job's folder lacks. Returns why it couldn't be done, or nothing."""
    try:
        if refit:
            (job.folder / SIMULATIONS / ABOUT).unlink(missing_ok=True)
            fit_into(job.folder, job.spec, job.data(), job.settings, job.is_started, views=False)
        if job.lacks_simulations:
            _simulations(job).save(job.folder / SIMULATIONS)
    except InputError as error:
        return " ".join(str(error).split())
    return ""


def _simulations(job: Job) -> Counterfactuals:
    """On a survey, from its fit. Else from the published estimates, which checks the paper's own figures."""
    seed = job.settings.seed
    if isinstance(job.source, Survey):
        return counterfactual(load_fit(job.folder), job.data(), seed=seed)
    return counterfactual_at(job.spec, draws=max(10, round(job.size * REPEATS)), seed=seed)


def outcome_of(job: Job, problem: str, output: Path) -> Outcome:
    """A fit that a failed job was to replace is not its outcome."""
    if problem and not job.holds_its_fit():
        return Outcome(problem=problem)
    saved = job.folder / SIMULATIONS
    simulations = _saved_simulations(saved) if job.simulates and not job.lacks_simulations else None
    return Outcome(load_fit(job.folder), simulations, problem, job.folder.relative_to(output).as_posix())


def _saved_simulations(folder: Path) -> Counterfactuals:
    about, table = read_json(folder / ABOUT), read_table(folder / "counterfactuals.csv")
    paths = next(folder.glob("counterfactuals_by_*.csv"))
    labels = about["title"], about["outcomes"], about["scenarios"], tuple(about["notices"])
    return Counterfactuals(table, read_table(paths), paths.stem.partition("_by_")[2], *labels)
