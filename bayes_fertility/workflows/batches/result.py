"""What a batch found: each survey's status, its estimates, and their pooling."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Self

import pandas as pd

from bayes_fertility.common.display import notebook_html
from bayes_fertility.common.files import write_csv
from bayes_fertility.errors import suggest
from bayes_fertility.spec.labels.terms import Labels
from bayes_fertility.spec.parameters import Key
from bayes_fertility.workflows.batches.jobs import CONVERGED, Outcome
from bayes_fertility.workflows.batches.pooling import OTHER_CATEGORIES, pool

_ESTIMATES = ["survey", "equation", "term", "mean", "sd", "lower", "upper", "pooled"]
_SHOWN, _FEW = 12, 5  # terms in the plot unless chosen; surveys under which the prior on their spread matters


@dataclass(frozen=True, eq=False, repr=False)
class Batch:
    title: str
    status: pd.DataFrame  # a row per survey
    estimates: pd.DataFrame  # a row per survey and term; `pooled` says whether the survey enters the pooling
    pooled: pd.DataFrame  # a row per term
    terms: tuple[Key, ...]  # those of the forest plot
    notices: tuple[str, ...]
    labels: Labels | None = None  # the spec's, since each survey has its own references

    @classmethod
    def of(
        cls,
        title: str,
        outcomes: Mapping[str, Outcome],
        chosen: Sequence[str] = (),
        labels: Labels | None = None,
    ) -> Self:
        included, notices = _included(outcomes)
        parts = [
            outcome.summary.assign(survey=name, pooled=name in included)[_ESTIMATES]
            for name, outcome in outcomes.items()
            if outcome.summary is not None
        ]
        estimates = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=_ESTIMATES)
        estimates = estimates.astype({"mean": float, "sd": float, "pooled": bool})
        pooled = pool(estimates[estimates["pooled"]])
        if count := (pooled["note"] == OTHER_CATEGORIES).sum():
            notices.append(
                f"{count} pooled terms are of categories that differ between surveys; pooled.csv marks them. "
                'Fix the reference, as in C(religion, "Muslim"), or don\'t rely on them.'
            )
        terms, unknown = _terms(outcomes, estimates, chosen)
        if simulated := sum(bool(outcome.run.get("twin_of")) for outcome in outcomes.values()):
            title += " (simulated data)"
            notices.insert(0, f"{simulated} of the surveys are simulated, and test only the software.")
        return cls(title, _status(outcomes), estimates, pooled, terms, (*notices, *unknown), labels)

    @property
    def converged(self) -> bool:
        return bool((self.status["status"] == CONVERGED).all())

    @property
    def shown(self) -> pd.DataFrame:
        """The rows of `pooled` for the terms of the plot."""
        return pd.DataFrame(self.terms, columns=["equation", "term"], dtype=object).merge(self.pooled)

    @property
    def worded(self) -> pd.DataFrame:
        """`shown`, with labels in place of its keys."""
        return self.labels.worded(self.shown) if self.labels else self.shown

    def save(self, folder: str | Path) -> None:
        """Write status.csv, estimates.csv, pooled.csv and forest.png."""
        from bayes_fertility.output.plots.forest import plot_surveys
        from bayes_fertility.output.plots.style import save

        for name in ("status", "estimates", "pooled"):
            write_csv(getattr(self, name), Path(folder) / f"{name}.csv")
        figure = plot_surveys(self.title, self.estimates, self.pooled, self.terms, self.labels)
        save(figure, Path(folder) / "forest.png")

    def __repr__(self) -> str:
        counts = ", ".join(f"{count} {name}" for name, count in self.status["status"].value_counts().items())
        return f"<Batch of {self.title}: {counts}>"

    def _repr_html_(self) -> str:
        return notebook_html(repr(self)[1:-1], self.notices, {"": self.status, "Pooled": self.worded})


def _status(outcomes: Mapping[str, Outcome]) -> pd.DataFrame:
    table = pd.DataFrame(
        {
            "survey": name,
            "status": outcome.status,
            "reused": outcome.reused,
            **{key: outcome.run.get(key) for key in ("mothers", "births")},
            "set_aside": sum(outcome.run["dropped"].values()) if outcome.run else None,
            **{key: outcome.run.get(key) for key in ("min_ess_bulk", "max_r_hat")},
            "seconds": outcome.run.get("seconds", {}).get("total"),
            "message": outcome.message,
        }
        for name, outcome in outcomes.items()
    )
    counts = dict.fromkeys(["mothers", "births", "set_aside"], "Int64")
    return table.astype(counts | dict.fromkeys(["min_ess_bulk", "max_r_hat", "seconds"], float))


def _included(outcomes: Mapping[str, Outcome]) -> tuple[set[str], list[str]]:
    """The surveys to pool: those that converged, and each set of data once."""
    first: dict[str, str] = {}
    notices = []
    for name, outcome in outcomes.items():
        if outcome.status == CONVERGED:
            if (other := first.setdefault(outcome.run["digest"], name)) != name:
                notices.append(f"{name} holds the same data as {other}, so it is left out of the pooling.")
        elif outcome.summary is not None:
            notices.append(f"{name} has not converged, so it is left out of the pooling.")
    if len(first) < 2:
        notices.append("Pooling needs two converged surveys.")
    elif len(first) < _FEW:
        notices.append(f"With only {len(first)} surveys, the sd between them rests largely on its prior.")
    return set(first.values()), notices


def _terms(
    outcomes: Mapping[str, Outcome], estimates: pd.DataFrame, chosen: Sequence[str]
) -> tuple[tuple[Key, ...], list[str]]:
    """The terms to plot, and a notice for each chosen one that no survey has."""
    keys = list(dict.fromkeys(zip(estimates["equation"], estimates["term"], strict=True)))
    found: list[Key] = []
    notices = []
    for name in chosen:
        matches = [key for key in keys if name in (key[1], ".".join(key))]
        found += matches
        if not matches:
            notices.append(f'No survey has the term "{name}"; {suggest(name, map(".".join, keys))}')
    if found:
        return tuple(dict.fromkeys(found)), notices
    main = (key for row in zip_longest(*(o.main_terms for o in outcomes.values())) for key in row if key)
    return tuple(list(dict.fromkeys(main) or keys)[:_SHOWN]), notices
