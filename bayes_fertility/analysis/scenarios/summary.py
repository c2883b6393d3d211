"""From simulated outcomes to the results of scenarios: intervals, tables and files."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_fertility.common.display import as_text, cell, notebook_html
from bayes_fertility.common.files import write_csv, write_text
from bayes_fertility.spec.scenarios import Scenario

REPLACEMENT = {
    "replacement_births": "Replacement births per death",
    "replacement_survivors": "Replacement survivors per death",
}
COLUMNS = [
    *("level", "change_percent", "lower", "upper", "published", "mc_error"),
    *("level_lower", "level_upper", "change", "change_lower", "change_upper", "published_change"),
]
ABOUT = "counterfactuals.json"
HOW_TO_READ = "A level is in its outcome's unit. A change is from the benchmark."


class OutcomeEstimate(NamedTuple):
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    mc_error: np.ndarray


def estimate(values: np.ndarray, posterior: bool) -> OutcomeEstimate:
    """The mean and 95% interval of an outcome's expected value. The first two axes are draw and part.

    A draw's value is its expectation plus the noise of one simulated sample. Half the difference between
    two halves of the sample has the variance of that noise, and none of the posterior's. The draws are
    shrunk toward their mean until that variance is gone, but never to less than the standard error of the
    subtraction. Without a ``posterior`` all draws are the same parameters, and there is no interval.
    """
    with np.errstate(all="ignore"):
        values = np.where(np.isfinite(values), values, np.nan)
        whole, count = values[:, 0], len(values)
        freedom = max(count - 1, 1)
        mean, total = whole.mean(axis=0), whole.var(axis=0) * count / freedom
        noise = np.nan_to_num(((values[:, 1] - values[:, 2]) / 2).var(axis=0)) * count / freedom
        resolved = np.sqrt(2 * (total**2 + noise**2) / freedom)
        kept = np.sqrt(np.where(total > 0, np.maximum(total - noise, resolved) / total, 0.0).clip(max=1))
        lower, upper = mean + kept * (np.quantile(whole, [0.025, 0.975], axis=0) - mean)
    if not posterior:
        lower = upper = np.full_like(mean, np.nan)
    return OutcomeEstimate(mean, lower, upper, np.sqrt(total / count))


def _figures(values: np.ndarray, benchmark: np.ndarray | None, posterior: bool) -> dict[str, np.ndarray]:
    level = headline = estimate(values, posterior)
    figures = {"level": level.mean, "level_lower": level.lower, "level_upper": level.upper}
    if benchmark is not None:
        with np.errstate(all="ignore"):
            headline = estimate(100 * (values / benchmark - 1), posterior)
        change = estimate(values - benchmark, posterior)
        figures |= {"change": change.mean, "change_lower": change.lower, "change_upper": change.upper}
        figures["change_percent"] = headline.mean
    return figures | {"lower": headline.lower, "upper": headline.upper, "mc_error": headline.mc_error}


def _replacement(values: np.ndarray, benchmark: np.ndarray, outcomes: list[str], per: str) -> np.ndarray:
    """The births and survivors that the scenario takes away, over the deaths in one of the two worlds."""
    counts = [outcomes.index("births"), outcomes.index("survivors")]
    own, usual = values[:, :, counts, :1], benchmark[:, :, counts, :1]
    births, survivors = np.split(own if per == "scenario" else usual, 2, axis=2)
    with np.errstate(all="ignore"):
        return (usual - own) / (births - survivors)


def summarise(
    simulated: Mapping[str, np.ndarray],
    scenarios: Mapping[str, Scenario],
    benchmarks: Mapping[str, str],
    outcomes: list[str],
    steps: Sequence[int],
    posterior: bool,
) -> pd.DataFrame:
    """One row per scenario, outcome and `step`, which is missing for the overall figure.

    A step that some draws never reach, such as a very high birth order, has no row.
    """

    def rows(name: str, names: list[str], figures: Mapping[str, np.ndarray]) -> pd.DataFrame:
        labels = pd.array([None, *steps][: figures["level"].shape[1]], dtype="Int64")
        index = pd.MultiIndex.from_product([[name], names, labels], names=["scenario", "outcome", "step"])
        table = pd.DataFrame({column: values.ravel() for column, values in figures.items()}, index=index)
        return table.reindex(columns=COLUMNS).reset_index()

    tables = []
    for name, values in simulated.items():
        benchmark = simulated[benchmarks[name]] if name in benchmarks else None
        tables.append(rows(name, outcomes, _figures(values, benchmark, posterior)))
        if benchmark is not None and (per := scenarios[name].replacement_per):
            effects = _replacement(values, benchmark, outcomes, per)
            tables.append(rows(name, list(REPLACEMENT), _figures(effects, None, posterior)))
    return pd.concat(tables, ignore_index=True).dropna(subset="level").astype({"step": "Int64"})


def with_published(table: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Fill in the published figures.

    A published row's equation is the scenario. Its term is `outcome` or `outcome[step]`, and for a change in
    the outcome's own unit `change(outcome)`.
    """
    values = dict(
        zip(zip(published["equation"], published["term"], strict=True), published["value"], strict=True)
    )
    terms = table["outcome"] + ("[" + table["step"].astype("string") + "]").fillna("")
    keys = list(zip(table["scenario"], terms, strict=True))
    return table.assign(
        published=[values.get(key, np.nan) for key in keys],
        published_change=[values.get((name, f"change({term})"), np.nan) for name, term in keys],
    )


def published_notes(published: pd.DataFrame) -> list[str]:
    """What the published rows' notes say, each once, with the scenarios that it concerns."""
    noted = published[published["note"] != ""].groupby("note", sort=False)["equation"]
    return [f"{', '.join(names.unique())}: {note}" for note, names in noted]


@dataclass(frozen=True, repr=False)
class Counterfactuals:
    """Outcomes by scenario, overall in ``table`` and along ``axis`` in ``paths``.

    `lower`, `upper` (a 95% interval), `mc_error` and `published` belong to `change_percent`, or to `level`
    in the rows that have no change: benchmarks and replacement effects. `change` is in the outcome's own
    unit, and has a `published_change` where a paper reports that.
    """

    table: pd.DataFrame
    paths: pd.DataFrame
    axis: str
    title: str
    outcomes: Mapping[str, str]  # labels
    scenarios: Mapping[str, str]  # labels
    notices: tuple[str, ...] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def __repr__(self) -> str:
        tables = [f"{name}\n{as_text(rows).to_string(index=False)}" for name, rows in self._shown().items()]
        return "\n\n".join([self.title, *tables])

    def _repr_html_(self) -> str:
        return notebook_html(self.title, [HOW_TO_READ, *self.notices], self._shown())

    def _shown(self) -> dict[str, pd.DataFrame]:
        return {
            ": ".join(filter(None, [name, self.scenarios.get(name)])): rows
            for name, rows in labelled(self.table, self.outcomes).items()
        }

    def save(self, folder: str | Path) -> list[Path]:
        """Write the tables as CSV files and their labels as JSON, and return the tables' paths."""
        tables = {"counterfactuals": self.table, f"counterfactuals_by_{self.axis}": self.paths, **self.tables}
        paths = [Path(folder) / f"{name}.csv" for name in tables]
        for table, path in zip(tables.values(), paths, strict=True):
            write_csv(table, path)
        labels = {"outcomes": dict(self.outcomes), "scenarios": dict(self.scenarios)}
        about = {"title": self.title, **labels, "notices": self.notices}
        write_text(json.dumps(about, indent=2, ensure_ascii=False) + "\n", Path(folder) / ABOUT)
        return paths


def labelled(table: pd.DataFrame, outcomes: Mapping[str, str]) -> dict[str, pd.DataFrame]:
    """Each scenario's rows of `Counterfactuals.table`, in columns that each have one meaning."""
    changed = table["change_percent"].notna()
    error = table["mc_error"].where(table["mc_error"].any() & table["mc_error"].notna())
    in_units = table["published_change"].notna().any()
    shown = pd.DataFrame(
        {
            "outcome": [outcomes.get(name, name) for name in table["outcome"]],
            "level": table["level"],
            "level: 95% interval": _interval(table["level_lower"], table["level_upper"]),
            "level: MC error": error.mask(changed),
            "level: published": table["published"].mask(changed),
            "change %": table["change_percent"],
            "change %: 95% interval": _interval(table["lower"], table["upper"]).where(changed),
            "change %: MC error": error.where(changed),
            "change %: published": table["published"].where(changed),
            "change": table["change"] if in_units else np.nan,
            "change: published": table["published_change"],
        }
    )
    return {
        str(name): rows.dropna(axis="columns", how="all")
        for name, rows in shown.groupby(table["scenario"], sort=False)
    }


def _interval(lower: pd.Series, upper: pd.Series) -> pd.Series:
    return (lower.map(cell).astype(str) + " to " + upper.map(cell).astype(str)).where(lower.notna())
