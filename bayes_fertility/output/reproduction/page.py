"""The page's sections: the headline findings, ours against theirs, each paper, and what is lacking."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from bayes_fertility.analysis.comparison.columns import Outcomes, numbers_elsewhere
from bayes_fertility.analysis.comparison.kinds import COUNT_TOLERANCE, LIMITS
from bayes_fertility.analysis.comparison.scoreboard import (
    AT_PUBLISHED,
    SIMULATED,
    SIMULATION_TOLERANCE,
    SURVEY,
)
from bayes_fertility.analysis.comparison.verdicts import DIFFERS, NOT_COMPARABLE
from bayes_fertility.common.files import write_text
from bayes_fertility.output.plots.agreement import plot_agreement
from bayes_fertility.output.plots.style import as_png
from bayes_fertility.output.report.blocks import Block, Image, Items, Table, Text, notes
from bayes_fertility.output.report.writing import render
from bayes_fertility.output.reproduction import of_paper, tables
from bayes_fertility.spec.papers import Paper

_MEANINGS = {
    SIMULATED: "we simulated a sample from the published estimates, and fitted the model to it. Ours agrees "
    f"if it is within {LIMITS['recovery']:g} of its standard errors, which is wider than the 95% interval. "
    "That tests this software, and says nothing of the paper.",
    AT_PUBLISHED: "we ran the paper's simulation at its published estimates, on simulated women. The "
    "interval is only our Monte Carlo error. Ours agrees if that interval comes within "
    f"{SIMULATION_TOLERANCE:.0%} of the published figure, as rounded. That checks whether the figure follows "
    "from the paper's own coefficients.",
    SURVEY: "we fitted the model to your file. If it is the paper's sample, an estimate agrees within "
    f"{LIMITS['replication']:g} published standard errors, a simulation within {SIMULATION_TOLERANCE:.0%} "
    f"and another figure within {COUNT_TOLERANCE:.0%}. On other data nothing is comparable.",
}


def write_page(
    path: Path, papers: Sequence[Paper], board: pd.DataFrame, outcomes: Outcomes, size: float
) -> None:
    own = {paper.name: board[board["paper"] == paper.name] for paper in papers}
    sections = {
        "Headline findings": _headlines(papers, own, board),
        "Ours against theirs": _agreement(papers, board),
        **{paper.title: of_paper.section(paper, own[paper.name], outcomes) for paper in papers},
        "What is not reproduced": _not_reproduced(papers, own),
    }
    heading = "The papers' published figures, beside ours"
    write_text(
        render("reproduction/index.html.jinja", sections, heading=heading, banner=_banner(board, size)), path
    )


def _banner(board: pd.DataFrame, size: float) -> tuple[str, str] | None:
    bases = set(board["rests_on"])
    if SIMULATED not in bases:
        return None
    smaller = f" They are cut to about {size:.0%} of the published sizes, which widens our intervals."
    smaller *= size < 1
    if SURVEY in bases:
        return (
            "Some rows rest on simulated data, and some on your survey.",
            f"Each row says which. The simulated samples only test our code.{smaller}",
        )
    return (
        "Nothing here rests on the papers' own data,",
        "which is restricted. An estimate that agrees shows that our code is right, and not that the paper "
        f"is: the models were fitted to samples simulated from the published estimates.{smaller}",
    )


def _headlines(papers: Sequence[Paper], own: dict[str, pd.DataFrame], board: pd.DataFrame) -> Iterator[Block]:
    for paper in papers:
        rows = tables.headline_rows(own[paper.name])
        yield Text(paper.title, "heading")
        yield Table(paper.name, paper.question, tables.headlines(rows), figures=tables.NUMBERS)
        yield from notes(
            [
                f"Other readings of {row.table}'s {tables.as_published(row.published)}: {row.readings}."
                for row in rows.itertuples()
                if row.readings
            ]
        )
        others = rows[rows["reason"] != ""].drop_duplicates("reason")
        yield from notes(
            [f"{row.status.capitalize()}: {row.reason.rstrip('.')}." for row in others.itertuples()]
        )
        yield from notes(paper.cautions)
    yield Text("What ours rests on, and what agreement means", "heading")
    yield Items(
        [f"{name.capitalize()}: {text}" for name, text in _MEANINGS.items() if name in set(board["rests_on"])]
    )
    yield Text(
        "Figures are on the paper's own scale, and no estimate of ours is tuned toward them. Ours is a "
        "posterior mean where a main model was fitted by NUTS, and else a maximum-likelihood estimate: each "
        "list of fits says which. The published numbers are model-transcribed. scoreboard.csv has them all.",
        "note",
    )


def _agreement(papers: Sequence[Paper], board: pd.DataFrame) -> Iterator[Block]:
    board = board.assign(paper=board["paper"].map({paper.name: paper.title for paper in papers}))
    caption = (
        "Each point is a published number. On the line, ours equals it. Estimates are divided by their "
        "published standard error, and ratios are taken as logs. The axes are logarithmic beyond the middle."
    )
    if (figure := plot_agreement(board)) is not None:
        yield Image(as_png(figure), caption)
    yield Table("tally", "Every published number that we transcribed", tables.tally(board))
    yield Text(tables.coverage(board))
    if others := numbers_elsewhere(papers):
        listed = ", ".join(f"{count} for {name}" for name, count in others.items())
        yield Text(f"Shipped numbers that are left out, as they belong to no paper here: {listed}.", "note")


def _not_reproduced(papers: Sequence[Paper], own: dict[str, pd.DataFrame]) -> Iterator[Block]:
    for paper in papers:
        rows = own[paper.name]
        yield Text(paper.title, "heading")
        differing = rows[rows["status"] == DIFFERS]
        if len(differing):
            yield tables.with_reasons(f"Numbers that differ: {len(differing)}", differing, folded=False)
        else:
            yield Text("No comparable number differs.")
        yield Items([f"{what}: {reason}" for what, reason in paper.missing.items()])
        neither = rows[rows["status"] == NOT_COMPARABLE]
        lines = [
            f"{len(part)} in {', '.join(part['table'].unique())}: {reason}"
            for reason, part in sorted(neither.groupby("reason"), key=lambda group: -len(group[1]))
        ]
        yield Items(lines, folded=f"{len(neither)} numbers are not comparable, and why")
