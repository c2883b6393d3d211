"""`list` and `simulate`: the commands that need a model and no data."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from bayes_fertility.cli.console import Overwrite, say
from bayes_fertility.common.ownership import is_simulated, require_replaceable
from bayes_fertility.errors import InputError


def list_models(
    model: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="Show this model's variants and spec file.")
    ] = None,
) -> None:
    """List the shipped models, with their papers and variants."""
    from bayes_fertility.common.files import shipped
    from bayes_fertility.spec import load_spec, shipped_names

    wrapper = textwrap.TextWrapper(100, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)
    for name in [model] if model else shipped_names():
        spec = load_spec(name)
        say(f"{spec.name} (family {spec.family})", "bold")
        lines = [spec.title, spec.citation]
        if model:
            lines += [spec.description]
            lines += [f"--variant {v}: {spec.with_variant(v).description}" for v in spec.variant_names]
        else:
            lines.append(f"Variants: {', '.join(spec.variant_names)}")
        for line in filter(None, lines):
            say(wrapper.fill(line))
        say("")
    say(f"The specs are in {shipped('models')}. Copy one to change it.")


def simulate(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A shipped model, or the path of a spec.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.csv", help="The file to write.")],
    variant: Annotated[str | None, typer.Option(help="A variant of the model.")] = None,
    mothers: Annotated[
        int | None, typer.Option(min=1, help="How many; by default the paper's number.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same file.")] = 0,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a sample from a paper's published estimates."""
    from bayes_fertility.analysis import simulation
    from bayes_fertility.spec import load_spec

    if output.is_dir() or output.suffix.lower() != ".csv":
        raise InputError(f"{output}: simulated data is written as a CSV file. Give a name that ends in .csv.")
    spec = load_spec(model, variant)
    data = simulation.simulate(spec, mothers, seed)
    paths = [output, *[output.with_suffix(".rain.csv")] * (data.rain is not None)]
    require_replaceable(paths, overwrite or is_simulated(output), ours_too=False)
    _, *rain = simulation.save(data, output)
    table = data.table
    rows = f"{table['born'].count():,} births" if "born" in table else f"{len(table):,} intervals"
    say(f"Wrote {output}: {rows} of {table['mother'].nunique():,} women.")
    for path in rain:
        say(f"Wrote its rain to {path}. Give that file to `fit` with --rain.")
    say(f"This is {data.source}. It tests the code, and is not the paper's data.")
    if assumed := simulation.assumptions(spec):
        say("Assumed, since the paper doesn't report it:" + "".join(f"\n  - {line}" for line in assumed))
