"""The results of scenarios, and their files."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from bayes_fertility.common.display import notebook_html
from bayes_fertility.common.files import write_csv, write_text

ABOUT = "counterfactuals.json"
HOW_TO_READ = "Where a row has a change in %, the columns after it refer to that; elsewhere, to the level."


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
        shown = self.table.loc[:, "scenario":"mc_error"]  # type: ignore[misc]
        return f"{self.title}\n{shown.to_string(index=False, na_rep='', float_format='{:.3f}'.format)}"

    def _repr_html_(self) -> str:
        tables = {
            ": ".join(filter(None, [name, self.scenarios.get(name)])): rows
            for name, rows in labelled(self.table, self.outcomes).items()
        }
        return notebook_html(self.title, [HOW_TO_READ, *self.notices], tables)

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
    """Each scenario's rows of `Counterfactuals.table`, under headings for people."""
    headings = {"change_percent": "change %", "mc_error": "MC error"}
    headings |= {"lower": "2.5%", "upper": "97.5%", "published_change": "published change"}
    columns = ["outcome", "level", "change_percent", "lower", "upper", "published"]
    columns += ["mc_error"] * bool(table["mc_error"].any())
    columns += ["change", "published_change"] * bool(table["published_change"].notna().any())
    table = table.assign(outcome=[outcomes.get(name, name) for name in table["outcome"]])
    return {
        str(name): rows[columns].dropna(axis="columns", how="all").rename(columns=headings)
        for name, rows in table.groupby("scenario", sort=False)
    }
