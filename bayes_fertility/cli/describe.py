"""`bayes-fertility describe`: what a file holds, and how good it is."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from bayes_fertility.cli.console import notice, say, show_table
from bayes_fertility.cli.data_options import reads_data
from bayes_fertility.common.display import KINDS
from bayes_fertility.errors import InputError

_COUNTS = {
    "women": "women",
    "mothers": "mothers",
    "spells": "spells",
    "episodes": "episodes",
    "events": "events",
    "time_at_risk": "time at risk",
    "births": "births",
    "multiple_births": "children of multiple births",
    "deaths": "deaths, at any age",
    "sterilised": "sterilised mothers",
    "clusters": "clusters",
    "strata": "strata",
    "closed_intervals": "closed intervals",
    "median_interval": "their median, months",
    "intervals_under_9_months": "those under 9 months",
    "imputed_dates": "imputed dates of birth",
    "uncertain_dates": "dates that are interval-censored",
    "boys_per_100_girls": "boys per 100 girls",
}
_INDICATORS = {
    "neonatal_mortality": "neonatal mortality per 1,000, last 5 years",
    "infant_mortality": "infant mortality",
    "child_mortality": "child mortality (ages 1 to 4)",
    "under_five_mortality": "under-five mortality",
    "median_interval": "median preceding interval in months, last 5 years",
    "total_fertility": "total fertility, last 3 years",
}


@reads_data
def describe(
    data: Annotated[Path, typer.Argument(help="A survey file, or a table of births or spells.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    model: Annotated[str | None, typer.Option(help="Also show what this model would exclude.")] = None,
    variant: Annotated[str | None, typer.Option(help="A variant of that model.")] = None,
    priors: Annotated[bool, typer.Option("--priors", help="Also list that model's priors. Slower.")] = False,
    rain: Annotated[Path | None, typer.Option(help="A table of rain, to check beside the data.")] = None,
    reading: Any = None,
) -> None:
    """Check a data file: counts, DHS's indicators, heaping, uncertain dates, and what is excluded."""
    from bayes_fertility.histories import description
    from bayes_fertility.histories.readers import read

    if (variant or priors) and not model:
        raise InputError(f"--{'variant' if variant else 'priors'} needs --model.")
    found = read(data, rain, reading)
    facts = description.describe(found)
    if model:
        facts["model"] = _under_model(found, model, variant)
        if priors:
            facts["model"]["priors"] = _priors(found, model, variant)
    if as_json:
        typer.echo(json.dumps(facts, indent=2))
    else:
        _show(facts)


def _under_model(data: Any, model: str, variant: str | None) -> dict[str, Any]:
    from bayes_fertility import inference
    from bayes_fertility.spec import load_spec

    problem = inference.prepare(load_spec(model, variant), data)
    return {
        "name": problem.spec.name,
        "variant": variant,
        "counts": {name: int(count) for name, count in problem.counts.items()},
        "dropped": {reason: int(count) for reason, count in problem.data.dropped.items()},
        "notices": [text for text in problem.data.notices if text not in data.notices],
    }


def _priors(data: Any, model: str, variant: str | None) -> list[dict[str, Any]]:
    """They are drawn from the PyMC model, which nothing else here needs."""
    from bayes_fertility.api import priors
    from bayes_fertility.spec import load_spec

    return priors(load_spec(model, variant), data).to_dict("records")


def _show(facts: dict[str, Any]) -> None:
    survey = ", ".join(str(facts["survey"][key]) for key in ("code", "year") if facts["survey"].get(key))
    simulated = f", simulated from {facts['twin_of']}" if facts["twin_of"] else ""
    say(f"{facts['source']}: {KINDS[facts['kind']]}{f' ({survey})' if survey else ''}{simulated}", "bold")
    counts = {label: _figure(facts[key]) for key, label in _COUNTS.items() if facts.get(key) is not None}
    _pairs("Counts, unweighted", counts)
    if rates := facts.get("indicators"):
        shown = {label: _figure(rates[key]) for key, label in _INDICATORS.items()}
        if facts["women"] == facts["mothers"]:
            shown[_INDICATORS["total_fertility"]] = "needs the childless women"
        elif (age := rates["total_fertility_to_age"]) not in (None, 49):
            shown[f"total fertility to age {age}, last 3 years"] = shown.pop(_INDICATORS["total_fertility"])
        _pairs(f"Indicators by DHS's methods, {'weighted' if facts['weighted'] else 'unweighted'}", shown)
    _show_heaping(facts["heaping"])
    _show_covariates(facts["covariates"])
    if rain := facts.get("rain"):
        say(f"Rain: {rain['regions']:,} regions, {rain['first_year']} to {rain['last_year']}.")
    _show_outcome("on reading", facts)
    if model := facts.get("model"):
        sizes = ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in model["counts"].items())
        say(f"\n{model['name']} would fit {sizes}.", "bold")
        _show_outcome("in all", model)
        if rows := model.get("priors"):
            _table("Priors, with 95% intervals", list(rows[0]), [list(row.values()) for row in rows])
        else:
            say("Add --priors for each parameter's prior mean, sd and interval.")


def _figure(value: float | None) -> str:
    if value is None:
        return "too few to tell"
    return f"{value:,}" if isinstance(value, int) else f"{value:,.1f}"


def _table(title: str, header: list[str], rows: list[list[Any]]) -> None:
    import pandas as pd

    show_table(pd.DataFrame(rows, columns=header), title)


def _pairs(title: str, figures: dict[str, str]) -> None:
    _table(title, ["what", "value"], [[label, figure.rjust(9)] for label, figure in figures.items()])


def _show_heaping(heaping: dict[str, Any]) -> None:
    heaps = {f"intervals of {months} months": heap for months, heap in heaping["interval"].items()}
    if "death_age" in heaping:
        heaps = {"deaths at 12 months": heaping["death_age"], **heaps}
    rows = [[label, *heap["counts"].values(), _figure(heap["ratio"])] for label, heap in heaps.items()]
    if rows:
        _table("Heaping", ["around", "-2", "-1", "at it", "+1", "+2", "times its neighbours"], rows)


def _show_covariates(covariates: dict[str, dict[str, Any]]) -> None:
    def values(entry: dict[str, Any]) -> str:
        if "categories" in entry:
            more = entry["categories"] - len(entry["first"])
            return ", ".join(entry["first"]) + (f" and {more:,} more" if more else "")
        return "empty" if entry["mean"] is None else "{min:g} to {max:g}, mean {mean:.3g}".format(**entry)

    rows = [[name, values(entry), entry["missing"]] for name, entry in covariates.items()]
    if rows:
        _table("Covariates", ["name", "values", "women without it"], rows)


def _show_outcome(when: str, facts: dict[str, Any]) -> None:
    if facts["dropped"]:
        _table(f"Excluded {when}", ["reason", "mothers"], [list(item) for item in facts["dropped"].items()])
    else:
        say(f"No mother is excluded {when}.")
    for text in facts["notices"]:
        notice(text)
