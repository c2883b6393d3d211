"""`predict`: the time to the next birth, from a fit of the duration or cox family."""

from pathlib import Path
from typing import Annotated, Any, Literal, cast

import typer

from bayes_fertility.cli.console import Overwrite, notice, say, show_table
from bayes_fertility.cli.data_options import reads_data
from bayes_fertility.common.folders import adding_to
from bayes_fertility.errors import InputError


@reads_data
def predict(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A fit of the duration or cox family.")],
    values: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUE",
            help="A covariate; the others stand at the median. Repeatable, also for one name.",
        ),
    ] = None,
    by: Annotated[str | None, typer.Option(metavar="COLUMN", help="Average over each of its groups.")] = None,
    where: Annotated[
        str | None, typer.Option(metavar="CONDITION", help="Average over the spells that meet it.")
    ] = None,
    mother: Annotated[str | None, typer.Option(metavar="ID", help="A mother in the data.")] = None,
    data: Annotated[
        Path | None, typer.Option(help="The file that was fitted, for --by, --where and --mother.")
    ] = None,
    waited: Annotated[
        float | None, typer.Option(metavar="MONTHS", help="Since her last birth, without another.")
    ] = None,
    within: Annotated[float, typer.Option(metavar="MONTHS", help="For the chance of a birth soon.")] = 24,
    horizon: Annotated[
        float | None, typer.Option(metavar="MONTHS", help="Where curves end. By default the longest spell.")
    ] = None,
    effects: Annotated[
        str, typer.Option(metavar="new|zero", help="Average over her random effects, or set them to 0.")
    ] = "new",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Folder for the results. The fit's by default.")
    ] = None,
    overwrite: Overwrite = False,
    reading: Any = None,
) -> None:
    """Predict the spacing, the chance of a birth soon and the chance of stopping, with intervals."""
    from bayes_fertility.analysis import predictions
    from bayes_fertility.histories.readers import read
    from bayes_fertility.inference.fits import load_fit
    from bayes_fertility.output.plots.style import save
    from bayes_fertility.output.plots.survival import plot_survival

    if data and not (by or where or mother):
        raise InputError("--data serves --by, --where or --mother. Add one of them, or leave it out.")
    prediction = predictions.predict(
        load_fit(folder),
        _settings(values or []),
        by=by,
        where=where,
        mother=mother,
        data=read(data, None, reading) if data else None,
        waited=waited,
        within=within,
        horizon=horizon,
        effects=cast(Literal["new", "zero"], effects),
    )
    for who, rows in prediction.worded().groupby(prediction.table["who"], sort=False):
        show_table(rows.drop(columns="who"), prediction.labels[str(who)], decimals=1)
    say("Times run from the last birth, for those who have another. The bounds are those of 95% intervals.")
    for text in prediction.notices:
        notice(text)
    output = output or (folder.parent if folder.is_file() else folder)
    with adding_to(output, r"predictions\.(csv|png)|prediction_curves\.csv", overwrite):
        prediction.save(output)
        save(
            plot_survival(prediction.curves.replace({"who": prediction.labels}), prediction.unit),
            output / "predictions.png",
        )
    say(f"Wrote predictions.csv, prediction_curves.csv and predictions.png in {output}.")


def _settings(pairs: list[str]) -> dict[str, list[str]]:
    settings: dict[str, list[str]] = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f'--set "{pair}" has no value. Write it as in --set urban=1.')
        settings.setdefault(name.strip(), []).append(value)
    return settings
