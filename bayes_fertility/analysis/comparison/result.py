"""One fit beside its paper's published tables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_fertility.analysis.comparison import checks
from bayes_fertility.analysis.comparison.kinds import Kind, classify, counts_beside_published, departures
from bayes_fertility.analysis.comparison.ranking import criteria
from bayes_fertility.analysis.comparison.verdicts import judge
from bayes_fertility.common.display import notebook_html
from bayes_fertility.common.files import write_csv
from bayes_fertility.spec import published
from bayes_fertility.spec.labels.terms import Labels
from bayes_fertility.spec.parameters import Key

if TYPE_CHECKING:
    from bayes_fertility.inference.fits import Fit

_KEY = ["equation", "term"]
_OURS = ["mean", "sd", "lower", "upper"]
_FIGURES = ["table", "quantity", "equation", "term", "label", "published", "ours", "status", "note"]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """All numbers are on the scale of the coefficients, so published ratios are logs."""

    title: str
    kind: str  # "replication", "recovery" or "transfer"
    meaning: str  # what agreement means in that kind
    table: pd.DataFrame  # estimates and what follows from them, with z and verdict
    figures: pd.DataFrame  # counts, descriptives, likelihoods and simulations, which get no verdict
    notes: tuple[str, ...]  # what to know before reading the table
    findings: tuple[str, ...]  # the table in a few sentences, and the checks on simulated data
    labels: Labels  # the words for its equations and terms

    @property
    def coverage(self) -> float:
        """The share of comparable published estimates that lie inside our 95% intervals."""
        return checks.coverage(self.table)

    @property
    def worded_figures(self) -> pd.DataFrame:
        """The `figures` that the fit has, in words.

        They keep the paper's labels, but for descriptives, whose shares are fractions here however the paper
        reports them.
        """
        rows = self.figures[self.figures["ours"].notna()]
        worded = self.labels.worded(rows)
        theirs = (rows["quantity"] != "descriptive") & (rows["label"] != "")
        worded["term"] = rows["label"].where(theirs, worded["term"])
        return worded.drop(columns=["quantity", "label"]).rename(columns={"equation": "of", "term": "figure"})

    def __repr__(self) -> str:
        return "\n".join([f"{self.title}: {self.kind}. {self.meaning}", *self.notes, *self.findings])

    def _repr_html_(self) -> str:
        columns = ["table", "equation", "term", "published", "published_se", "mean", "sd", "z", "verdict"]
        lines = [self.meaning, *self.notes, *self.findings]
        return notebook_html(
            f"{self.title}: {self.kind}", lines, {"": self.labels.beside(self.table[columns])}
        )

    def save(self, folder: Path | str) -> None:
        write_csv(self.table, Path(folder) / "comparison.csv")
        write_csv(self.figures, Path(folder) / "comparison_figures.csv")


def compare_with_published(fit: Fit, simulations: Mapping[Key, float] | None = None) -> Comparison:
    """``simulations`` are the fit's results by scenario and outcome, as `read_simulations` gives them."""
    spec = fit.spec
    column = published.published_variant(spec)
    kind = classify(spec, fit.run)
    rows, judged = beside_published(published.rows_for(spec), fit)
    table = judge(rows[judged], kind, circular=spec.borrows, sound=not fit.faults)
    figures = _figures(rows[~judged], kind, simulations)

    notes = list(kind.notes)
    if fit.changes:
        notes.insert(
            0,
            f"The model was changed in Python, and is not the published one: {'; '.join(fit.changes)}.",
        )
    if spec.borrows:
        notes.append(
            "This comparison is circular: the published estimates are this fit's prior, so agreement with "
            "them is no check, and nothing gets a verdict."
        )
    if spec.published and spec.published.note:
        notes.append(spec.published.note)
    if different := departures(spec):
        notes.append(
            f'The fitted model differs from the published one, "{column}", in {"; ".join(different)}.'
        )
    if fit.run.get("converged") is False or fit.faults:
        notes.append("The fit has not converged, so nothing here can be relied on.")
    findings = checks.verdict_counts(table)
    if kind.name == "recovery" and not spec.borrows and not fit.faults:
        has_simulations = (rows["kind"] == "simulation").any()
        findings += checks.on_simulation(
            table, figures, counts_beside_published(spec, fit.run), has_simulations
        )
    labels = Labels(spec, fit.run.get("coding"))
    title = spec.label + ", changed in Python" * bool(fit.changes)
    return Comparison(title, kind.name, kind.meaning, table, figures, tuple(notes), tuple(findings), labels)


def beside_published(rows: pd.DataFrame, fit: Fit) -> tuple[pd.DataFrame, pd.Series]:
    """Published rows with our `mean`, `sd`, `lower` and `upper`, and which of them can have a z."""
    ours = pd.concat([part[_KEY + _OURS] for part in (fit.summary, fit.derived) if len(part)])
    rows = rows.merge(ours.drop_duplicates(_KEY), on=_KEY, how="left").set_axis(rows.index)
    rows = rows.astype(dict.fromkeys(_OURS, float))
    counts = counts_beside_published(fit.spec, fit.run)
    known = {("count", row.equation, row.term): row.ours for row in counts.itertuples()}
    known |= {("fit", "fit", name): value for name, value in criteria(fit).items()}
    rows["mean"] = np.array(
        [known.get((r.kind, r.equation, r.term), r.mean) for r in rows.itertuples()], float
    )
    # A derived number without a spread, such as a test statistic, can't have a z.
    lone = rows["mean"].notna() & ~(rows["sd"] > 0)
    return rows, (rows["kind"] == "estimate") | ((rows["kind"] == "derived") & ~lone)


def _figures(rows: pd.DataFrame, kind: Kind, simulations: Mapping[Key, float] | None) -> pd.DataFrame:
    known = {("simulation", *key): value for key, value in (simulations or {}).items()}
    ours = [known.get((row.kind, row.equation, row.term), row.mean) for row in rows.itertuples()]
    figures = rows.assign(
        quantity=rows["kind"],
        published=rows["as_published"],
        ours=np.array(ours, dtype=float),
        status=rows["status"] if kind.name == "recovery" else rows["status"].replace("calibrated", ""),
    )
    figures = figures[(figures["quantity"] != "simulation") | figures["ours"].notna()]
    return figures[_FIGURES].reset_index(drop=True)
