"""One paper's section of the page: its tables, tests, figures and fits."""

import re
from collections.abc import Iterator

import pandas as pd

from bayes_fertility.analysis.comparison.columns import Outcomes, Request, usable_fits
from bayes_fertility.analysis.comparison.kinds import classify
from bayes_fertility.analysis.comparison.nested import likelihood_ratio
from bayes_fertility.analysis.comparison.ranking import rank
from bayes_fertility.analysis.comparison.scoreboard import LEFT_OUT
from bayes_fertility.analysis.simulation import assumptions
from bayes_fertility.errors import InputError
from bayes_fertility.inference.fits import Fit
from bayes_fertility.output.plots.style import as_png
from bayes_fertility.output.report.blocks import Block, Image, Items, Table, Text
from bayes_fertility.output.reproduction import tables
from bayes_fertility.output.reproduction.figures import draw
from bayes_fertility.spec import load_spec
from bayes_fertility.spec.papers import Contest, Paper

_TEXT = "In the text"


def section(paper: Paper, board: pd.DataFrame, outcomes: Outcomes) -> Iterator[Block]:
    yield Text(load_spec(next(iter(paper.models))).citation, "note")
    yield Text("Tables", "heading")
    shown = board[~board["reason"].str.startswith(LEFT_OUT)]
    places = shown["table"].where(shown["table"].str.contains("Table"), _TEXT)
    for name in sorted(places.unique(), key=_reading_order):
        yield _table(name, shown[places == name])
    if paper.tests or paper.contests:
        yield Text("Tests and robustness", "heading")
        yield from _tests(paper, board, outcomes)
        for contest in paper.contests:
            yield from _contest(contest, usable_fits(paper, contest, outcomes))
    if paper.figures:
        yield Text("Figures", "heading")
        yield from _figures(paper, outcomes)
    yield Text("Fits", "heading")
    yield from _fits(paper, outcomes)


def _reading_order(name: str) -> tuple[bool, str]:
    """Tables first, and 2 before 10."""
    return "Table" not in name or name.startswith("Appendix"), re.sub(
        r"\d+", lambda found: found[0].zfill(3), name
    )


def _table(name: str, rows: pd.DataFrame) -> Table:
    counts = rows["status"].value_counts().sort_index()
    listed = [
        f"{count} {status if count == 1 else str(status).removesuffix('s')}"
        for status, count in counts.items()
    ]
    return tables.with_reasons(f"{name}: {', '.join(listed)}", rows, folded=True)


def _data_of(fit: Fit) -> str:
    return "simulated data" if fit.run["twin_of"] else str(fit.run["source"])


def _tests(paper: Paper, board: pd.DataFrame, outcomes: Outcomes) -> Iterator[Block]:
    rows, theirs = [], board[board["term"] == "likelihood_ratio"].set_index("variant")
    for test in paper.tests:
        row: dict[str, object] = {"test": test.text, "data": "not fitted"}
        if test.full in theirs.index:
            value, reason = theirs["published"][test.full], theirs["reason"][test.full]
            row["published χ²"] = "(misprint) " * reason.startswith("misprint") + tables.as_published(value)
        if fits := usable_fits(paper, test, outcomes):
            found = likelihood_ratio(*fits)
            p = "< 0.001" if found.p < 0.001 else tables.number(found.p)
            row |= {
                "data": _data_of(fits[0]),
                "χ²": tables.number(found.statistic),
                "df": str(found.freedom),
                "p": p,
            }
        rows.append(row)
    notes = ["On simulated data the answer is built in: such a test shows only that the code finds it."]
    notes *= any(row["data"] == "simulated data" for row in rows)
    yield Table(
        "tests",
        "Likelihood-ratio tests",
        pd.DataFrame(rows),
        notes=notes,
        figures=("published χ²", "χ²", "df", "p"),
    )


def _contest(contest: Contest, fits: list[Fit]) -> Iterator[Block]:
    if not fits:
        yield Text(f"{contest.text}: not shown, since a fit failed or did not converge.", "note")
        return
    caption = f"{contest.text} ({_data_of(fits[0])})"
    if contest.terms:
        rows = [
            {"variant": fit.spec.variant, "mothers": fit.run["mothers"], **_estimates(fit, contest)}
            for fit in fits
        ]
        yield Table("contest", caption, pd.DataFrame(rows), notes=["Standard errors are in brackets."])
        return
    try:
        ranking = rank(fits).table
    except InputError as error:
        yield Text(f"{contest.text}: {error}", "note")
        return
    ours, theirs = (
        ranking[name].max() - ranking[name] for name in ("log_likelihood", "published_log_likelihood")
    )
    columns = {
        "log-likelihood below the best": ours.map("{:,.1f}".format),
        "published": theirs.map("{:,.1f}".format),
    }
    yield Table(
        "ranking", caption, ranking[["variant", "parameters"]].assign(**columns), figures=tuple(columns)
    )


def _estimates(fit: Fit, contest: Contest) -> dict[str, str]:
    return {
        f"{row.equation}: {row.term}": f"{tables.number(row.mean)} ({tables.number(row.sd)})"
        for row in fit.summary.itertuples()
        if (row.equation, row.term) in contest.terms
    }


def _figures(paper: Paper, outcomes: Outcomes) -> Iterator[Block]:
    for figure in paper.figures:
        own = {
            label: outcomes[Request(paper.model_of(figure), name)] for label, name in figure.variants.items()
        }
        if (drawn := draw(figure.plot, own)) is None:
            yield Text(f"{figure.text} Not drawn: the fit failed, or the data lacks what it needs.", "note")
            continue
        sources = " and ".join(dict.fromkeys(_data_of(found.fit) for found in own.values() if found.fit))
        yield Image(as_png(drawn), f"{figure.text} Drawn by us from {sources}.")


def _fits(paper: Paper, outcomes: Outcomes) -> Iterator[Block]:
    own = {
        found.folder or request: (request, found)
        for request, found in outcomes.items()
        if request.model in paper.models
    }
    rows, notices = [], []
    for request, found in own.values():
        row: dict[str, object] = {"folder": found.folder or f"{request.model}, {request.variant}"}
        if (fit := found.fit) is not None:
            kind = classify(fit.spec, fit.run)
            row |= {"data": _data_of(fit), "mothers": fit.run["mothers"], "kind": kind.name}
            notices += [*fit.notices, *kind.notes] * (not fit.run["twin_of"])
        rows.append(row | {"result": found.problem or (fit.verdict if fit else "")})
    notes = ["For the whole report of one, run: bayes-fertility report FOLDER"]
    yield Table("fits", f"{len(rows)} fits, and whether they converged", pd.DataFrame(rows), True, notes)
    yield Items(list(dict.fromkeys(notices)), folded="Notices on your data")
    main = [outcomes[Request(model, columns.nuts[0])].fit for model, columns in paper.models.items()]
    for fit in main:
        if fit is not None and fit.run["twin_of"]:
            yield Items(assumptions(fit.spec), folded=f"What the simulated data of {fit.spec.label} assumes")
