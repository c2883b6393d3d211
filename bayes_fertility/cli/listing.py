"""`list`: the shipped models, and a model's variants."""

import textwrap
from typing import Annotated

import typer

from bayes_fertility.cli.console import say


def list_models(
    model: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="Show this model's variants and spec file.")
    ] = None,
) -> None:
    """List the shipped models, with their papers and variants."""
    from bayes_fertility.common.files import shipped
    from bayes_fertility.spec import load_spec, shipped_names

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
            say(
                textwrap.fill(
                    line, 100, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False
                )
            )
        say("")
    say(f"The specs are in {shipped('models')}. Copy one to change it.")
