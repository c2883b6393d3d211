"""`fit`: a spec and data in, a folder of results out."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from bayes_fertility.cli.console import INTERRUPTED, NOT_CONVERGED, complain, say
from bayes_fertility.cli.data_options import reads_data
from bayes_fertility.cli.showing import show_fit, show_variants
from bayes_fertility.common.folders import held
from bayes_fertility.errors import InputError

ModelArgument = Annotated[str, typer.Argument(metavar="MODEL", help="A shipped name, or the path of a spec.")]
Variant = Annotated[str | None, typer.Option(metavar="NAME", help="One of the spec's variants.")]
Method = Annotated[Literal["nuts", "ml"], typer.Option(help="NUTS, or maximum likelihood.")]
Draws = Annotated[int | None, typer.Option(help="Draws per chain. By default: until converged, up to 8,000.")]
Chains = Annotated[int, typer.Option(help="Chains. Spare cores are shared among them.")]
Seed = Annotated[int, typer.Option(help="The same seed gives the same simulated data and draws.")]
Weighted = Annotated[bool, typer.Option("--weighted", help="Use the survey's weights, clusters and strata.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace a fit, or other files, but never an input.")
]


@reads_data
def fit(
    model: ModelArgument,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the results.")],
    data: Annotated[
        Path | None, typer.Argument(metavar="[DATA]", help="A survey file or table. Else simulated data.")
    ] = None,
    variant: Variant = None,
    all_variants: Annotated[
        bool, typer.Option("--all-variants", help="Fit and compare every variant, each in its own folder.")
    ] = False,
    method: Method = "nuts",
    formulation: Annotated[
        Literal["fast", "plain"],
        typer.Option(
            help="One posterior: fast is marginal, plain is conditional (samples every random effect)."
        ),
    ] = "fast",
    draws: Draws = None,
    chains: Chains = 4,
    seed: Seed = 0,
    weighted: Weighted = False,
    rain: Annotated[Path | None, typer.Option(metavar="FILE", help="Rain by region and month.")] = None,
    overwrite: Overwrite = False,
    sampler: Annotated[
        Literal["builtin", "nutpie", "pymc"],
        typer.Option(help="Whose NUTS draws. The built-in is the fastest."),
    ] = "builtin",
    model_file: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.py", help="Run this Python file, and sample the model that its build() returns."
        ),
    ] = None,
    published_priors: Annotated[
        bool,
        typer.Option("--published-priors", help="Take the paper's estimates as priors, for a small survey."),
    ] = False,
    widen: Annotated[
        float | None, typer.Option(help="Multiply those priors' standard errors by this. By default 1.")
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="Print every table and note, and not just one screen.")
    ] = False,
    analyse: Annotated[
        bool, typer.Option(help="Also run the scenarios and the checks, and put them in the report.")
    ] = False,
    reading: Any = None,
) -> None:
    """Fit a model, compare it with its paper, and write a report. Run again, an interrupted fit goes on."""
    from bayes_fertility.analysis import simulation
    from bayes_fertility.analysis.borrowing import borrow
    from bayes_fertility.common.progress import progress_display
    from bayes_fertility.histories.readers import read
    from bayes_fertility.inference import Settings
    from bayes_fertility.inference.fits import folder
    from bayes_fertility.spec import load_spec
    from bayes_fertility.workflows.analysing import analyse_into
    from bayes_fertility.workflows.fitting import fit_into, fit_variants, saved_without_report
    from bayes_fertility.workflows.model_files import build_from

    settings = Settings(method, formulation, draws, chains, seed, weighted, sampler=sampler)
    spec = load_spec(model, variant)
    if variant and all_variants:
        raise InputError("--variant and --all-variants exclude each other. Keep one.")
    if model_file and (all_variants or method == "ml"):
        raise InputError("--model-file gives one model for NUTS. Leave out --all-variants and --method ml.")
    if published_priors and (all_variants or method == "ml"):
        raise InputError(
            "--published-priors is for one fit by NUTS. Leave out --all-variants and --method ml."
        )
    if analyse and all_variants:
        raise InputError("--analyse is for one fit. Leave it out, and run `check` on the variants' folders.")
    if widen is not None and not published_priors:
        raise InputError("--widen widens the published priors. Add --published-priors.")
    if rain and not data:
        raise InputError("--rain needs DATA: simulated data has its own rain.")
    before = folder.stamp(output)
    try:
        with held(output):
            folder.require_no_fit(output, overwrite)
            given = read(data, rain, reading) if data else None
            if given is None and spec.twin:
                caveat = "It tests the code, not the paper."
                say(f"No data given: fitting data simulated from {spec.name}. {caveat}", "bold")
            with progress_display() as progress:
                if all_variants:
                    table = fit_variants(output, spec, given, settings, overwrite, progress)
                else:
                    source = given or simulation.simulate(spec, seed=seed)
                    if published_priors:
                        priors = borrow(spec, source, 1.0 if widen is None else widen)
                        spec, source = spec.changed(priors=priors), priors.noted_on(source)
                    built = build_from(model_file, spec, source, settings) if model_file else None
                    result = fit_into(output, spec, source, settings, overwrite, progress, built)
                    more = analyse_into(output, result, source, overwrite, progress) if analyse else []
    except KeyboardInterrupt:
        if folder.stamp(output) != before:
            complain(f"Interrupted. {saved_without_report(output)}")
        elif all_variants or (output / folder.CHECKPOINT).exists():
            complain("Interrupted. Run the same command to go on from here.")
        else:
            complain("Interrupted. Nothing was drawn yet.")
        raise typer.Exit(INTERRUPTED) from None
    if all_variants:
        show_variants(table, full)
        say(f"Wrote variants.csv, comparison.csv and a folder for each variant in {output}.")
        raise typer.Exit(0 if table["status"].isin(["converged", "skipped"]).all() else NOT_CONVERGED)
    show_fit(result, output, more, full)
    raise typer.Exit(0 if result.converged else NOT_CONVERGED)
