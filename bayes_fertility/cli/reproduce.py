"""`reproduce`: all five papers on one page."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from bayes_fertility.cli.console import INTERRUPTED, NOT_CONVERGED, complain, say, show_table
from bayes_fertility.cli.data_options import reads_data
from bayes_fertility.cli.fit import Draws, Seed
from bayes_fertility.errors import InputError


@reads_data
def reproduce(
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the results.")],
    papers: Annotated[
        list[str] | None, typer.Argument(metavar="[PAPER]...", help="Names from `list`. By default all.")
    ] = None,
    data: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PAPER=FILE", help="Your survey for a paper, in place of simulated data. Repeatable."
        ),
    ] = None,
    rain: Annotated[Path | None, typer.Option(metavar="FILE", help="The rain that goes with --data.")] = None,
    method: Annotated[
        Literal["nuts", "ml"],
        typer.Option(help="For each paper's main models. Other columns always take ml."),
    ] = "nuts",
    size: Annotated[
        float, typer.Option(help="Simulated samples as a share of the papers', such as 0.2.")
    ] = 1.0,
    draws: Draws = None,
    seed: Seed = 0,
    cores: Annotated[int | None, typer.Option(help="Fits to run at once. By default one to a core.")] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace fits that were made with other data or settings.")
    ] = False,
    reading: Any = None,
) -> None:
    """Set every published number of the papers beside ours, on one page. Run again, it goes on."""
    from bayes_fertility.common.progress import progress_display
    from bayes_fertility.inference import Settings
    from bayes_fertility.output.reproduction.tables import headlines, tally
    from bayes_fertility.workflows.reproduce import running

    settings = Settings(method, draws=draws, seed=seed, cores=cores)
    files = [_named_file(text) for text in data or []]
    try:
        with progress_display() as progress:
            result = running.reproduce(
                output,
                papers or [],
                files,
                settings=settings,
                size=size,
                rain=rain,
                reading=reading,
                overwrite=overwrite,
                progress=progress,
            )
    except KeyboardInterrupt:
        complain("Interrupted. Run the same command to go on from here.")
        raise typer.Exit(INTERRUPTED) from None
    for paper, rows in result.scoreboard.groupby("paper", sort=False):
        show_table(headlines(rows).drop(columns="where"), str(paper))
    show_table(tally(result.scoreboard), "Every published number")
    say("Agreement on simulated data tests this software, and says nothing of the paper.")
    for problem in result.problems:
        say(problem, "red")
    kept = f" ({result.reused} were done already)" * bool(result.reused)
    say(f"Wrote {running.SCOREBOARD} from {result.fits} fits{kept}. Open {output / running.PAGE}.")
    raise typer.Exit(NOT_CONVERGED if result.problems else 0)


def _named_file(text: str) -> tuple[str, Path]:
    paper, _, file = (part.strip() for part in text.partition("="))
    if not paper or not file:
        raise InputError(f'--data "{text}": give the paper and then the file, as in --data PAPER=survey.zip.')
    return paper, Path(file).expanduser()
