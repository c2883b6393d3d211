"""From the papers and the user's surveys to the fits that are needed."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bayes_fertility.analysis.comparison.columns import Request, requests
from bayes_fertility.errors import InputError, suggest
from bayes_fertility.histories.readers import ReadOptions
from bayes_fertility.inference import Settings
from bayes_fertility.spec import load_spec, published
from bayes_fertility.spec.expressions import lagged
from bayes_fertility.spec.papers import Paper, find_paper
from bayes_fertility.workflows.reproduce.jobs import Job, Survey, read_survey

WHOLE = ""  # as a sample's name: every column of the paper

Surveys = dict[str, dict[str, Survey]]  # by paper and sample


def surveys_of(
    papers: Sequence[Paper], files: Sequence[tuple[str, Path]], rain: Path | None, reading: ReadOptions | None
) -> Surveys:
    """Read each file, which is named for "PAPER" or "PAPER:SAMPLE", and find the columns that it serves."""
    surveys: Surveys = {paper.name: {} for paper in papers}
    for target, path in files:
        name, _, sample = target.partition(":")
        paper = find_paper(name)
        if paper.name not in surveys:
            raise InputError(f"--data names {name}, which is not among the papers chosen. Add it to them.")
        if sample and sample not in paper.samples:
            remedy = suggest(sample, paper.samples) if paper.samples else f"write --data {name}={path}"
            raise InputError(f'--data: {name} has no sample "{sample}"; {remedy}')
        spec = load_spec(next(iter(paper.models)))
        survey = Survey(
            path.absolute(), rain.absolute() if rain and any(map(lagged, spec.variables)) else None, reading
        )
        about = read_survey(survey).survey
        replications = spec.recipe.replications if spec.recipe else {}
        recognised = [
            key for key, entry in replications.items() if key in paper.samples and entry.matches(about)
        ]
        sample = sample or next(iter(recognised), WHOLE)
        if surveys[paper.name].setdefault(sample, survey) != survey:
            named = (
                f" Name each file's sample, as in {name}:{next(iter(paper.samples))}=FILE."
                if paper.samples
                else ""
            )
            raise InputError(f"--data gives two files for the same columns of {name}.{named or ' Keep one.'}")
    if rain and not any(survey.rain for own in surveys.values() for survey in own.values()):
        raise InputError("--rain needs --data for a paper that uses rain: simulated data has its own.")
    return surveys


def plan(
    paper: Paper, surveys: Mapping[str, Survey], output: Path, size: float, settings: Settings
) -> dict[Request, Job]:
    """Requests that come to the same fit share a job."""
    jobs = {}
    for request in requests(paper):
        spec = load_spec(request.model, request.variant)
        by_nuts = not request.maximum and request.variant in paper.models[request.model].nuts
        own = settings if by_nuts else replace(settings, method="ml")
        own = replace(own, draws=None) if own.method == "ml" else own
        origin = _origin(request.model, request.sample or request.variant)
        samples = [
            name for name, pattern in paper.samples.items() if published.names(pattern, request.variant)
        ]
        source = next((surveys[name] for name in [*samples, WHOLE] if name in surveys), origin)
        borrows = source == origin and origin != _origin(request.model, request.variant)
        name = request.variant + f"-on-{origin}" * borrows + f"-{own.method}"
        is_column = published.published_variant(spec) == request.variant and not request.maximum
        simulates = is_column and len(published.rows_for(spec, "simulation")) > 0
        jobs[request] = Job(
            output / "fits" / request.model / name,
            request.model,
            request.variant,
            source,
            size,
            own,
            simulates,
        )
    simulating = {job.folder for job in jobs.values() if job.simulates}
    return {request: replace(job, simulates=job.folder in simulating) for request, job in jobs.items()}


def _origin(model: str, variant: str) -> str:
    """The variant that this one's data is simulated from."""
    described = load_spec(model, variant).twin
    return (described and described.variant) or variant
