"""Which fits a paper needs, and which of them answers for each published number."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from bayes_fertility.analysis.scenarios import Counterfactuals
from bayes_fertility.common.files import shipped
from bayes_fertility.inference.fits import Fit
from bayes_fertility.spec import load_spec, published
from bayes_fertility.spec.papers import Contest, Paper, Test


class Request(NamedTuple):
    model: str
    variant: str
    sample: str = ""  # the variant whose data it is fitted to, if not its own
    maximum: bool = False  # it must be fitted by maximum likelihood


@dataclass(frozen=True)
class Outcome:
    fit: Fit | None = None
    simulations: Counterfactuals | None = None
    problem: str = ""  # why the fit, or else the simulations, are lacking
    folder: str = ""  # within the output


Outcomes = dict[Request, Outcome]


def published_numbers(paper: Paper) -> pd.DataFrame:
    """Every row of the paper's tables, with its `model`, and its `column` or else why it is `left_out`.

    A number that holds for several columns goes to the first, those fitted by NUTS coming first.
    """
    parts = []
    for model, columns in paper.models.items():
        spec = load_spec(model)
        rows = published.read_tables(published.tables_folder(spec))
        own = [
            name
            for name in dict.fromkeys([*columns.nuts, *spec.variant_names])
            if published.published_variant(spec.with_variant(name)) == name
        ]
        reasons = {
            name: why
            for name in own
            for pattern, why in columns.left_out.items()
            if published.names(pattern, name)
        }
        own.sort(key=lambda name: name in reasons)
        first = {
            cell: next(name for name in own if not cell or published.names(cell, name))
            for cell in rows["variant"].unique()
        }
        column = rows["variant"].map(first)
        parts.append(rows.assign(model=model, column=column, left_out=[reasons.get(c, "") for c in column]))
    return pd.concat(parts, ignore_index=True)


def requests_of(paper: Paper, part: Test | Contest) -> list[Request]:
    """A test's full and restricted model, or the variants of a contest."""
    variants = [part.full, part.restricted] if isinstance(part, Test) else part.variants
    sample = (part.sample if isinstance(part, Test) else "") or variants[0]
    return [Request(paper.model_of(part), variant, sample, maximum=True) for variant in variants]


def requests(paper: Paper) -> list[Request]:
    rows = published_numbers(paper).query("left_out == ''")
    wanted = [Request(*pair) for pair in zip(rows["model"], rows["column"], strict=True)]
    wanted += [
        Request(paper.model_of(part), name) for part in paper.figures for name in part.variants.values()
    ]
    parts: list[Test | Contest] = [*paper.tests, *paper.contests]
    return list(dict.fromkeys(wanted + [request for part in parts for request in requests_of(paper, part)]))


def usable_fits(paper: Paper, part: Test | Contest, outcomes: Outcomes) -> list[Fit]:
    """All of them, or none if one has failed or has not converged."""
    fits = [outcomes[request].fit for request in requests_of(paper, part)]
    usable = [fit for fit in fits if fit is not None and fit.converged]
    return usable if len(usable) == len(fits) else []


def numbers_elsewhere(papers: Sequence[Paper]) -> dict[str, int]:
    """How many published numbers each shipped folder of tables has that belongs to none of ``papers``."""
    shown = {published.tables_folder(load_spec(model)) for paper in papers for model in paper.models}
    others = sorted({path.parent for path in shipped("data").glob("*/*.csv")} - shown)
    return {folder.name: len(published.read_tables(folder)) for folder in others}
