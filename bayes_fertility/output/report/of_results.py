"""The sections on what was done with a fit: its comparison with the paper, its scenarios and its checks."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from bayes_fertility.analysis.comparison import Comparison
from bayes_fertility.analysis.scenarios.summary import ABOUT, COLUMNS, HOW_TO_READ, labelled
from bayes_fertility.inference.fits import Fit
from bayes_fertility.output.report.blocks import Block, Image, Items, Table, Text, notes
from bayes_fertility.output.report.saved import read_image, read_json, read_table

_LONGEST = 300  # rows of a check's table that are shown


def comparison(found: Comparison, images: Mapping[str, Image]) -> Iterator[Block]:
    yield Text(f"This is a {found.kind}. {found.meaning}")
    yield Items(found.findings)
    yield from notes(found.notes)
    yield images["comparison"]
    table = found.table.assign(
        note=found.table["reason"].where(found.table["reason"] != "", found.table["note"])
    )
    headings = {"published": "published", "published_se": "published se", "mean": "ours"}
    for name, rows in table.groupby("table", sort=False):
        shown = found.labels.worded(rows[["equation", "term", *headings, "sd", "z", "verdict", "note"]])
        yield Table(f"comparison_{name}", str(name), shown.rename(columns=headings), folded=True)
    yield Table("comparison_figures", "Other figures, without verdicts", found.worded_figures, folded=True)


def scenarios(fit: Fit, folder: Path) -> Iterator[Block]:
    if not (folder / "counterfactuals.csv").is_file():
        if "scenarios" in fit.spec.PREDICTS:
            yield Text("None has been run. `bayes-fertility counterfactual DIR` adds them here.", "note")
        return
    table = read_table(folder / "counterfactuals.csv", ["scenario", "outcome", *COLUMNS])
    about = read_json(folder / ABOUT)
    yield Text(about.get("title", ""))
    yield from notes(about.get("notices", ()))
    for path in sorted(folder.glob("counterfactuals*.png")):
        axis = path.stem.partition("_by_")[2]
        yield read_image(path, f"The scenarios by {axis}." if axis else "Changes from the benchmark.")
    yield Text(HOW_TO_READ)
    for name, rows in labelled(table, about.get("outcomes", {})).items():
        label = about.get("scenarios", {}).get(name)
        yield Table(f"scenario_{name}", f"{name}: {label}" if label else name, rows, folded=True)


def read_checks(folder: Path) -> pd.DataFrame:
    columns = ["check", "verdict", "sentence"]
    path = folder / "checks.csv"
    return read_table(path, columns)[columns].fillna("") if path.is_file() else pd.DataFrame(columns=columns)


def checks(verdicts: pd.DataFrame, folder: Path) -> Iterator[Block]:
    if verdicts.empty:
        yield Text("None has been run. `bayes-fertility check DIR` adds them here.", "note")
        return
    yield Table("checks", "Verdicts", verdicts)
    for path in sorted(folder.glob("check_*.png")):
        yield read_image(path, f"{_title(path)}.")
    for path in sorted(folder.glob("check_*.csv")):
        table = read_table(path)
        cut = f" (the first {_LONGEST} rows of {path.name})" * (len(table) > _LONGEST)
        yield Table(path.stem, _title(path) + cut, table.head(_LONGEST), folded=True)


def _title(path: Path) -> str:
    return "Check: " + path.stem.removeprefix("check_").replace("_", " ")
