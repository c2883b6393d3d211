"""`counterfactual`: scenarios on a fit, or on a paper's published estimates."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bayes_fertility.cli.console import Overwrite, notice, say, show_table
from bayes_fertility.cli.data_options import reads_data
from bayes_fertility.cli.report import refresh
from bayes_fertility.common.folders import adding_to
from bayes_fertility.errors import InputError

if TYPE_CHECKING:
    from bayes_fertility.analysis.scenarios import Counterfactuals
    from bayes_fertility.spec import Spec


@reads_data
def counterfactual(
    source: Annotated[
        str, typer.Argument(metavar="DIR|MODEL", help="A fit's folder; with --published, a model.")
    ],
    data: Annotated[Path | None, typer.Option(help="The file that was fitted, unless simulated.")] = None,
    published: Annotated[bool, typer.Option("--published", help="Use the published estimates.")] = False,
    variant: Annotated[str | None, typer.Option(help="With --published, another column.")] = None,
    scenarios: Annotated[Path | None, typer.Option(help="A TOML file of your own scenarios.")] = None,
    draws: Annotated[int | None, typer.Option(help="Draws to simulate; usually 200.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same figures.")] = 0,
    rain: Annotated[Path | None, typer.Option(help="The table of rain that goes with --data.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Folder for the results. The fit's own by default.")
    ] = None,
    overwrite: Overwrite = False,
    reading: Any = None,
) -> None:
    """Simulate what would happen without replacement, with wider spacing, under other rain, and so on."""
    from bayes_fertility.analysis import scenarios as counterfactuals
    from bayes_fertility.histories.readers import read
    from bayes_fertility.inference.fits import Fit, load_fit
    from bayes_fertility.output.report.figures import SCENARIO_FILES, write_counterfactuals

    folder = _folder(source, published, variant, output)
    given = counterfactuals.read_scenarios(scenarios) if scenarios else None
    subject = _published_spec(source, variant) if published else load_fit(source)
    rows = read(data, rain, reading) if data else None
    with adding_to(folder, SCENARIO_FILES, overwrite):
        if isinstance(subject, Fit):
            result = counterfactuals.counterfactual(subject, rows, given, draws=draws, seed=seed)
        else:
            result = counterfactuals.counterfactual_at(subject, None, rows, given, draws=draws, seed=seed)
        show_counterfactuals(result)
        say(f"Wrote {', '.join(path.name for path in write_counterfactuals(result, folder))} in {folder}.")
        refresh(folder)


def _folder(source: str, published: bool, variant: str | None, output: Path | None) -> Path:
    """Where the results go, once the arguments are found to suit each other."""
    from bayes_fertility.spec import shipped_names

    if output and output.is_file():
        raise InputError(f"{output} is a file, and -o takes a folder.")
    if published:
        if output is None:
            raise InputError("--published needs a folder for its results: add -o DIR.")
        if (output / "fit.nc").exists():
            raise InputError(
                f"{output} holds a fit, whose scenarios these would replace. Choose another folder."
            )
        return output
    if not Path(source).is_dir() and (source in shipped_names() or source.endswith(".toml")):
        raise InputError(f"{source} is a model. Give the folder of a fit, or add --published -o DIR.")
    if variant:
        raise InputError("--variant needs --published: a fit knows its own variant.")
    return output or (Path(source).parent if Path(source).is_file() else Path(source))


def _published_spec(model: str, variant: str | None) -> "Spec":
    from bayes_fertility.spec import load_spec
    from bayes_fertility.spec.published import HEADLINE

    spec = load_spec(model, variant)
    return spec.with_variant(HEADLINE) if not variant and HEADLINE in spec.variant_names else spec


def show_counterfactuals(result: "Counterfactuals") -> None:
    from bayes_fertility.analysis.scenarios.summary import HOW_TO_READ, labelled

    say(result.title, "bold")
    for name, rows in labelled(result.table, result.outcomes).items():
        label = result.scenarios[name]
        show_table(rows, f"{name}: {label}" if label else name)
    say(HOW_TO_READ)
    for text in result.notices:
        notice(text)
