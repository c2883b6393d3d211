"""A sequence spec applied to birth histories."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit, ndtri

from bayes_fertility.errors import DataError, SpecError
from bayes_fertility.families.base import Equation, Method, Problem, Scalar
from bayes_fertility.families.separation import refuse_or_caution, separation
from bayes_fertility.families.sequence.kernel.layout import arrange
from bayes_fertility.families.sequence.kernel.likelihood import SequenceKernel
from bayes_fertility.families.sequence.kernel.quadrature import Quadrature
from bayes_fertility.families.sequence.parts.sample import fitted_histories, misplaced_variables, outcomes_of
from bayes_fertility.families.sequence.spec import SequenceSpec
from bayes_fertility.histories import Data, birth_variables
from bayes_fertility.spec import Prior
from bayes_fertility.spec.design import Design

SIGMA = Scalar("interval", "sigma", "positive", Prior("HalfNormal", sigma=1.0), start=0.45)
KAPPA = Scalar("continuation", "kappa", "unit", Prior("Beta", alpha=1.0, beta=1.0), start=0.2)
_TYPICAL_DEATH, _TYPICAL_MONTHS, _TYPICAL_GOING_ON = 0.07, 30.0, 0.8  # where the default priors centre


class Outcomes(NamedTuple):
    births: pd.DataFrame  # from `outcomes_of`, with mothers numbered in the kernel's order
    rows: Mapping[str, pd.DataFrame]  # the births of each equation, in the order of its design
    logit: bool


def prepare(spec: SequenceSpec, data: Data, method: Method = "nuts") -> Problem:
    """Pick the mothers, build the four designs in the kernel's order, and choose its coarsest quadrature."""
    if problems := misplaced_variables(spec):
        raise SpecError.listing(spec.name, problems)
    data = fitted_histories(spec, data)
    births = birth_variables(data, spec.death_before, whole_years=spec.whole_years)
    outcomes = outcomes_of(spec, data, births)
    if not outcomes["closed"].any():
        raise DataError(
            f"{data.source}: no mother has a second birth, so there is no interval. Check their identifiers."
        )
    for problem in _alike_in_fate(spec, outcomes):
        if method == "ml":
            raise DataError(
                f"{data.source}: {problem} Maximum likelihood has no estimate of their mortality."
            )
        data = data.with_notice(f"{problem} Their mortality rests on the prior.")
    layout, position, positions = arrange(outcomes)
    outcomes["mother"] = position[outcomes["mother"]]
    rows = {name: outcomes.iloc[at] for name, at in positions.items() if name in spec.equations}
    mothers = data.mothers().filter(["mother", "cluster", "stratum", "weight"]).iloc[np.argsort(position)]
    counts = _counts(outcomes)
    if counts["censored_children"]:
        data = data.with_notice(
            f"Children observed for less than {_months(spec)} count "
            f"as births, but have no mortality term: {counts['censored_children']:,}."
        )
    if counts["windows"]:
        data = data.with_notice(
            f"Intervals with an uncertain date are interval-censored: {counts['windows']:,}."
        )

    equations = _equations(spec, data.source, births, rows)
    data = refuse_or_caution(data, method, _separation(spec, equations, births, rows))

    is_logit, goes_on = spec.mortality_errors == "logit", "continuation" in spec.equations
    quadrature = Quadrature.coarsest(
        spec.effects.mother, goes_on, series=not is_logit or spec.first_loading != "free"
    )
    return Problem(
        spec=spec,
        data=data,
        mothers=mothers.reset_index(drop=True),
        equations=equations,
        scalars=(SIGMA, KAPPA) if counts["sterilised"] else (SIGMA,),
        effects=spec.effect_structure,
        kernel=SequenceKernel(layout, is_logit, goes_on, quadrature),
        outcomes=Outcomes(outcomes, rows, is_logit),
        counts=counts,
    )


def _counts(outcomes: pd.DataFrame) -> dict[str, int]:
    flags = {
        "mothers": outcomes["order"] == 0,
        "births": outcomes["order"] >= 0,
        "deaths": outcomes["died"] & outcomes["observed"],
        "censored_children": ~outcomes["observed"],
        "closed_intervals": outcomes["closed"],
        "windows": outcomes["longest"] > outcomes["shortest"],
        "sterilised": outcomes["sterilised"],
    }
    return {name: int(flag.sum()) for name, flag in flags.items()}


def _alike_in_fate(spec: SequenceSpec, outcomes: pd.DataFrame) -> list[str]:
    """The mortality equations that have nothing to explain."""
    observed = outcomes[outcomes["observed"]]
    groups = {"first-born": observed["order"] == 0, "later-born": observed["order"] > 0}
    return [
        f"{'All' if died.any() else 'None'} of the {len(died):,} {name} children died before "
        f"{_months(spec)}: check the ages at death, in completed months, and the spec's `death_before`."
        for name, group in groups.items()
        if (died := observed["died"][group]).nunique() == 1
    ]


def _separation(
    spec: SequenceSpec,
    equations: Mapping[str, Equation],
    births: pd.DataFrame,
    rows: Mapping[str, pd.DataFrame],
) -> Iterator[str]:
    death = ("died", "children", f"died before {_months(spec)}", "survived")
    words = {
        "mortality": death,
        "first_mortality": death,
        "interval": ("closed", "intervals", "ends in a birth", ""),
        "continuation": ("closed", "births", "was followed by another", "was a mother's latest"),
    }
    for name, outcomes in rows.items():
        frame = births[sorted(spec.formulas[name].variables)].iloc[outcomes.index]
        events, *rest = words[name]
        yield from separation(name, equations[name].design, frame, outcomes[events].to_numpy(bool), *rest)


def _months(spec: SequenceSpec) -> str:
    return "1 month" if spec.death_before == 1 else f"{spec.death_before} months"


def _equations(
    spec: SequenceSpec, source: str, births: pd.DataFrame, rows: Mapping[str, pd.DataFrame]
) -> dict[str, Equation]:
    if spec.mortality_errors == "logit":
        variance, centre = np.pi**2 / 3, logit(_TYPICAL_DEATH)
    else:
        variance, centre = 1.0, ndtri(_TYPICAL_DEATH)
    unit = np.sqrt(variance)
    death = {"intercept": centre, "prior_sd": 0.5 * unit, "effect_sd": 0.5 * unit, "error_variance": variance}
    death["spread"] = 0.75 * unit
    scales: dict[str, dict] = {
        "mortality": death,
        "first_mortality": death,
        "interval": {"intercept": np.log(_TYPICAL_MONTHS), "prior_sd": 0.5, "spread": 0.5, "effect_sd": 0.5},
        "continuation": {"intercept": ndtri(_TYPICAL_GOING_ON), "error_variance": 1.0},
    }
    equations, problems = {}, []
    for name, outcomes in rows.items():
        formula = spec.formulas[name]
        frame = births[sorted(formula.variables)].iloc[outcomes.index]
        try:
            design = Design.build(formula, frame, label=f"{source}: {name}")
        except DataError as error:
            problems.append(str(error).removeprefix(f"{source}: "))
        else:
            equations[name] = Equation(design, outcomes["mother"].to_numpy(), **scales[name])
    if problems:
        raise DataError.listing(source, problems)
    return equations
