"""The command line. Commands import the library only when they run, so that `--help` is quick."""

import sys
import warnings

import typer

from bayes_fertility.cli.batch import batch
from bayes_fertility.cli.check import check
from bayes_fertility.cli.compare import compare
from bayes_fertility.cli.console import BAD_INPUT, complain, notices_once
from bayes_fertility.cli.counterfactual import counterfactual
from bayes_fertility.cli.describe import describe
from bayes_fertility.cli.fit import fit
from bayes_fertility.cli.models import list_models, simulate
from bayes_fertility.cli.predict import predict
from bayes_fertility.cli.report import report
from bayes_fertility.cli.reproduce import reproduce
from bayes_fertility.common.inputs import forget_inputs
from bayes_fertility.errors import InputError

app = typer.Typer(
    help="Bayesian models of births, birth spacing and child deaths.",
    epilog="Exit status: 0 done; 2 bad input; 3 finished and saved, but not converged.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command("list")(list_models)
for command in (describe, simulate, fit, compare, counterfactual, predict, check, report, batch, reproduce):
    app.command()(command)


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a console that lacks a character must not cost a fit
            stream.reconfigure(errors="replace")
    warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
    forget_inputs()
    try:
        with notices_once():
            app(arguments, prog_name="bayes-fertility")
    except InputError as error:
        complain(f"Error: {error}")
        sys.exit(BAD_INPUT)
