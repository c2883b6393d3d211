"""The `[scenarios]` of a spec: counterfactuals as data."""

from typing import ClassVar, Literal

from pydantic import FiniteFloat

from bayes_fertility.spec.section import NumberOrExpression, Section

BENCHMARK = "benchmark"

Value = FiniteFloat | str


class Scenario(Section):
    """What every family's scenarios share.

    ``combine`` names other scenarios whose changes this one makes too. A scenario named `benchmark` changes
    nothing: it holds the `SETTINGS` that the others inherit.
    """

    # Keys that say how far a world is simulated. A scenario is compared with a benchmark that shares them.
    SETTINGS: ClassVar[tuple[str, ...]] = ()

    label: str = ""
    combine: list[str] = []
    off: dict[str, list[str]] = {}  # by equation, terms whose coefficient is 0
    # By equation and term, a new value, or an expression in that equation's terms: "`log(age)` / 2".
    coefficients: dict[str, dict[str, NumberOrExpression]] = {}
    cut: list[tuple[str, str]] = []  # pairs of equations whose random effects lose their correlation
    keep_variances: bool = True  # if not, `cut` zeroes a loading, and the later equation's effect shrinks
    # Report the births and survivors that the scenario removes, per death in the world named here.
    replacement_per: Literal["benchmark", "scenario"] | None = None
