"""What `reproduce` shows of a paper: the file paper.toml, which lies beside its published tables."""

from typing import Literal

from bayes_fertility.common.files import shipped
from bayes_fertility.errors import InputError, suggest
from bayes_fertility.spec.load import read_toml
from bayes_fertility.spec.section import Section

FILE = "paper.toml"

Plot = Literal[
    "risk_by_interval",
    "interval_density",
    "birth_months",
    "seasons",
    "seasons_and_rain",
    "shock_paths",
    "kaplan_meier",
    "baseline",
]


class Columns(Section):
    """How one spec's published columns are fitted. Patterns are as in a table's `variant`."""

    nuts: list[str] = []  # the rest are fitted by maximum likelihood
    left_out: dict[str, str] = {}  # patterns of variants that are not fitted, each with the reason


class Part(Section):
    text: str
    model: str = ""  # by default the paper's first


class Finding(Part):
    """A headline finding in words, and the published number that carries it."""

    variant: str = "published"
    equation: str
    term: str


class Reading(Part):
    """Another way to read a published simulation: by other scenarios, another outcome, or both."""

    scenarios: dict[str, str] = {}  # the published scenario, and the one that stands for it
    outcomes: dict[str, str] = {}


class Test(Part):
    """A likelihood-ratio test. Without a survey, both models are fitted to data simulated from `sample`."""

    full: str
    restricted: str
    sample: str = ""  # by default `full`


class Contest(Part):
    """Variants that are fitted to the first one's data by maximum likelihood, and set side by side."""

    variants: list[str]
    terms: list[tuple[str, str]] = []  # estimates to show; without any, the fits are ranked


class PaperFigure(Part):
    plot: Plot
    variants: dict[str, str]  # by label


class Paper(Section):
    name: str  # of its folder
    title: str  # authors and year
    question: str
    place: int  # among the papers on the page
    models: dict[str, Columns]
    # Samples that come in files of their own, with the pattern of their variants. A file that a recipe
    # recognises under one of these names goes to that sample unasked.
    samples: dict[str, str] = {}
    findings: list[Finding]
    cautions: list[str] = []
    on_simulations: str = ""  # follows the reason of a simulation that differs and has no note of its own
    readings: list[Reading] = []
    tests: list[Test] = []
    contests: list[Contest] = []
    figures: list[PaperFigure] = []
    missing: dict[str, str] = {}  # what the paper has and the tables here lack, with the reason

    def model_of(self, part: Part) -> str:
        return part.model or next(iter(self.models))


def shipped_papers() -> dict[str, Paper]:
    files = shipped("data").glob(f"*/{FILE}")
    papers = [Paper.model_validate(read_toml(path) | {"name": path.parent.name}) for path in files]
    return {paper.name: paper for paper in sorted(papers, key=lambda paper: paper.place)}


def find_paper(name: str) -> Paper:
    """By its own name, or by that of one of its specs."""
    papers = shipped_papers()
    for paper in papers.values():
        if name in (paper.name, *paper.models):
            return paper
    raise InputError(f'"{name}" is none of the papers; {suggest(name, papers)}')
