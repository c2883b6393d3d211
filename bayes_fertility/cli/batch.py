"""`batch`: one spec, many surveys."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayes_fertility.cli.console import INTERRUPTED, NOT_CONVERGED, complain, notice, say, show_table
from bayes_fertility.cli.data_options import reads_data
from bayes_fertility.cli.fit import Chains, Draws, Method, ModelArgument, Seed, Variant, Weighted
from bayes_fertility.common.display import as_text
from bayes_fertility.errors import InputError

if TYPE_CHECKING:
    from bayes_fertility.workflows.batches import Batch


@reads_data
def batch(
    model: ModelArgument,
    data: Annotated[list[Path], typer.Argument(metavar="DATA...", help="Survey files or tables.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the results.")],
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler. Else a cluster on this computer.")
    ] = None,
    cores: Annotated[int | None, typer.Option(help="Cores of this computer to use. By default all.")] = None,
    variant: Variant = None,
    method: Method = "nuts",
    draws: Draws = None,
    chains: Chains = 4,
    seed: Seed = 0,
    weighted: Weighted = False,
    rain: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Rain; {survey} in its path is each survey's name.")
    ] = None,
    term: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A term to plot, as interval.died. Repeatable.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Fit every survey again.")] = False,
    reading: Any = None,
) -> None:
    """Fit one model to many surveys, and pool their estimates. Run again, it skips those that are done."""
    from bayes_fertility.spec import load_spec
    from bayes_fertility.workflows import batches

    try:
        result = batches.batch(
            load_spec(model, variant),
            data,
            output,
            scheduler=scheduler,
            cores=cores,
            method=method,
            draws=draws,
            chains=chains,
            seed=seed,
            weighted=weighted,
            rain=rain,
            reading=reading,
            terms=term or (),
            overwrite=overwrite,
        )
    except KeyboardInterrupt:
        complain("Interrupted. Run the command again, without --overwrite, to go on from here.")
        raise typer.Exit(INTERRUPTED) from None
    messages = [f"{row.survey}: {row.message}" for row in result.status.itertuples() if row.message]
    if result.estimates.empty:
        raise InputError.listing("The batch", messages)
    _show(result, messages)
    say(f"Wrote status.csv, estimates.csv, pooled.csv, forest.png and each survey's folder in {output}.")
    raise typer.Exit(0 if result.converged else NOT_CONVERGED)


def _show(result: "Batch", messages: list[str]) -> None:
    if len(shown := result.worded):
        headings = {"pooled_lower": "2.5%", "pooled_upper": "97.5%", "between_sd": "sd between surveys"}
        columns = ["equation", "term", "surveys", "pooled", *headings]
        show_table(shown[columns].rename(columns=headings), "Pooled across surveys (all terms: pooled.csv)")
    status = result.status.drop(columns="message").round({"seconds": 0, "min_ess_bulk": 0})
    status = status.astype(dict.fromkeys(status.select_dtypes("Int64"), float))
    show_table(as_text(status.assign(reused=status["reused"].map({True: "yes", False: ""}))), "Surveys")
    for message in messages:
        say(message, "red")
    for text in result.notices:
        notice(text)
