"""`compare`: a fit beside its paper, or several fits beside one another."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayes_fertility.cli.console import Overwrite, notice, say, show_table
from bayes_fertility.cli.data_options import reads_data
from bayes_fertility.cli.report import refresh
from bayes_fertility.common.folders import adding_to
from bayes_fertility.errors import InputError

if TYPE_CHECKING:
    from bayes_fertility.analysis.comparison import Comparison, Ranking


@reads_data
def compare(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="One fit, or several of the same data.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Folder for the results. A single fit's own folder by default."),
    ] = None,
    data: Annotated[
        Path | None, typer.Option(help="The file that was fitted, to rank NUTS fits by cross-validation.")
    ] = None,
    rain: Annotated[Path | None, typer.Option(help="The table of rain that goes with --data.")] = None,
    overwrite: Overwrite = False,
    reading: Any = None,
) -> None:
    """Set a fit beside its paper's published tables, or rank several by AIC or by cross-validation."""
    from bayes_fertility.analysis.comparison import compare_with_published, rank
    from bayes_fertility.common.files import write_csv
    from bayes_fertility.histories.readers import read
    from bayes_fertility.inference.fits import load_fit
    from bayes_fertility.output.report.saved import read_simulations

    if (data and len(folders) < 2) or (rain and not data):
        raise InputError("--data is for ranking several fits, and --rain goes with it.")
    if len(folders) > 1:
        fits = {str(folder): load_fit(folder) for folder in folders}
        ranking = rank(fits, read(data, rain, reading) if data else None, progress=bool(data))
        show_ranking(ranking)
        if output:
            with adding_to(output, r"ranking\.csv", overwrite):
                write_csv(ranking.table, output / "ranking.csv")
            say(f"Wrote {output / 'ranking.csv'}.")
        return
    folder = folders[0].parent if folders[0].is_file() else folders[0]
    comparison = compare_with_published(load_fit(folders[0]), read_simulations(folder))
    show_comparison(comparison)
    with adding_to(output or folder, r"comparison(_figures)?\.(csv|png)", overwrite):
        write_comparison(comparison, output or folder)
        say(f"Wrote comparison.csv, comparison_figures.csv and comparison.png in {output or folder}.")
        refresh(output or folder)


def write_comparison(comparison: "Comparison", folder: Path) -> None:
    from bayes_fertility.output.plots.forest import plot_forest
    from bayes_fertility.output.plots.style import save

    comparison.save(folder)
    save(plot_forest(comparison), folder / "comparison.png")


def show_comparison(comparison: "Comparison", everything: bool = True) -> None:
    """Without ``everything``, rows that the fit lacks and the descriptives are skipped."""
    table = comparison.labels.worded(comparison.table)
    if not everything:
        table = table[table["mean"].notna()]
    remarks = table["reason"].where(table["reason"] != "", table["note"])
    marks = {text: f"[{number}]" for number, text in enumerate(remarks[remarks != ""].unique(), start=1)}
    shown = table.assign(note=[marks.get(text, "") for text in remarks]).rename(columns=_HEADINGS)
    columns = [
        "term",
        *_HEADINGS.values(),
        *(() if comparison.kind == "transfer" else ("z", "verdict")),
        "note",
    ]
    for (name, equation), rows in shown.groupby(["table", "equation"], sort=False):
        show_table(rows[columns], f"{name}: {equation}")
    for text, mark in marks.items():
        say(f"{mark} {text}")
    figures = comparison.worded_figures.drop(columns="note")
    if not everything:
        figures = figures[comparison.figures["quantity"][figures.index] == "count"]
    if len(figures):
        show_table(figures, "Other figures, without verdicts")
    say(f"\nKind of comparison: {comparison.kind}. {comparison.meaning}", "bold")
    for text in comparison.notes:
        notice(text)
    for text in comparison.findings:
        say(text)


_HEADINGS = {"published": "published", "published_se": "se", "mean": "ours", "sd": "sd"}


def show_ranking(ranking: "Ranking") -> None:
    table = ranking.table.drop(columns="variant").dropna(axis="columns", how="all")
    likelihoods = table.select_dtypes("float").drop(columns="weight", errors="ignore")
    table[likelihoods.columns] = likelihoods.map(lambda value: f"{value:>9,.1f}" if value == value else "")
    show_table(table, ranking.title)
    for text in ranking.notes:
        say(text)
