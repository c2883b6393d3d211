"""`report`: a fit's folder as one HTML file."""

from pathlib import Path
from typing import Annotated

import typer

from bayes_fertility.cli.console import Overwrite, say
from bayes_fertility.common.folders import adding_to


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A fit's folder.")],
    latex: Annotated[bool, typer.Option("--latex", help="Also write each table as report_NAME.tex.")] = False,
    overwrite: Overwrite = False,
) -> None:
    """Write report.html from a fit, with the scenarios and checks that lie in its folder."""
    from bayes_fertility.inference.fits import load_fit
    from bayes_fertility.output.report import write_report

    fit = load_fit(folder)
    with adding_to(folder.parent if folder.is_file() else folder, r"report\.html", overwrite):
        path = write_report(folder, fit, latex, overwrite)
    say(f"Wrote {path}" + (f", and its tables as {path.with_name('report_*.tex')}." if latex else "."))


def refresh(folder: Path) -> None:
    """For a command that has added to a fit's folder."""
    from bayes_fertility.output.report import refresh_report

    if path := refresh_report(folder):
        say(f"Updated {path}.")
