"""`check`: predictive checks, prior sensitivity, and the cross-validated comparison of variants."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayes_fertility.cli.console import Overwrite, notice, say, show_table
from bayes_fertility.cli.data_options import reads_data
from bayes_fertility.cli.report import refresh
from bayes_fertility.common.folders import adding_to
from bayes_fertility.common.inputs import require_no_input

if TYPE_CHECKING:
    from bayes_fertility.analysis.checks import Checks

_STYLES = {"pass": "green", "warn": "yellow", "fail": "red"}


@reads_data
def check(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="A fit's folder. Several are also compared.")
    ],
    data: Annotated[Path | None, typer.Option(help="The file that was fitted, unless simulated.")] = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Also check by this column. Repeatable.")
    ] = None,
    draws: Annotated[int | None, typer.Option(help="Replicates of the data; usually 100.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same figures.")] = 0,
    rain: Annotated[Path | None, typer.Option(help="The table of rain that goes with --data.")] = None,
    overwrite: Overwrite = False,
    reading: Any = None,
) -> None:
    """Check that a fit reproduces its data, and what rests on the priors. Compare variants."""
    from bayes_fertility.analysis import checks
    from bayes_fertility.common.progress import progress_display
    from bayes_fertility.histories.readers import read
    from bayes_fertility.inference.fits import load_fit
    from bayes_fertility.inference.fits.folder import checks_in
    from bayes_fertility.output.report.figures import write_checks

    directories = {path.resolve(): path.parent if path.is_file() else path for path in folders}
    # A name goes into the results, which are shared, so it is the folder's own unless two are alike.
    short = [folder.resolve().name for folder in directories.values()]
    names = short if len(set(short)) == len(short) else map(str, directories.values())
    named = dict(zip(names, directories.values(), strict=True))
    fits = {name: load_fit(path) for name, path in zip(named, directories, strict=False)}
    rows = read(data, rain, reading) if data else None
    with ExitStack() as stack:
        for folder in named.values():
            stack.enter_context(adding_to(folder, r"checks\.csv", overwrite))
            require_no_input(checks_in(folder))
        with progress_display() as progress:
            results = checks.check(fits, rows, by, draws=draws, seed=seed, progress=progress)
        for name, result in results.items():
            say(f"\nChecks of {name}, fitted to {fits[name].run['source']}", "bold")
            show_checks(result)
            write_checks(result, named[name], overwrite)
            say(f"Wrote checks.csv, with tables and plots, in {named[name]}.")
            refresh(named[name])
    if len(results) > 1:
        show_table(result.tables["variants"], "Leave-one-mother-out scores, best first")


def show_checks(result: "Checks") -> None:
    for finding in result.findings:
        say(f"{finding.verdict}  {finding.check}: {finding.sentence}", _STYLES[finding.verdict])
    for text in result.notices:
        notice(text)
