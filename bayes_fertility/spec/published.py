"""The `[published]` section: where a spec's printed tables are, and which column a variant is."""

from typing import Annotated

from pydantic import Field, PositiveInt

from bayes_fertility.spec.section import Section


class Published(Section):
    # A folder of CSV files: the name of a shipped one, or a path.
    tables: str
    # The printed column to compare with. By default the variant's own, or else "published".
    variant: str | None = None
    # A twin takes the estimates that its own column doesn't print from this one.
    fill_from: str | None = None
    # Shown with every comparison, for a difference from the printed model that no variant expresses.
    note: str = ""
    # By equation, the birth order of the child at which the paper gives marginal effects.
    benchmark_order: dict[str, PositiveInt] = {}
    # By equation, the probability at which it gives them, where it doesn't print that child's covariates.
    benchmark_probability: dict[str, Annotated[float, Field(gt=0, lt=1)]] = {}
