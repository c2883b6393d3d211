"""Samples simulated from a paper's published estimates.

Simulated data tests our code. It is not the paper's data.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_fertility.common.files import write_csv
from bayes_fertility.common.inputs import forget_unless_read_as
from bayes_fertility.errors import DataError, InputError, SpecError, suggest
from bayes_fertility.families import family_of
from bayes_fertility.histories import Data
from bayes_fertility.histories.readers.reading import DataSource, read
from bayes_fertility.spec import Spec, published
from bayes_fertility.spec.formula import INTERCEPT, term_name
from bayes_fertility.spec.parameters import LEVELS, SCALARS, as_parameters
from bayes_fertility.spec.simulation import Margin

if TYPE_CHECKING:
    from bayes_fertility.inference.fits import Fit

MAX_MOTHERS = 2_000_000


def simulation_name(spec: Spec) -> str:
    return f"{spec.name}:{spec.variant}" if spec.variant else spec.name


def _unknown_terms(spec: Spec, assumed: Mapping[str, Mapping[str, float]]) -> list[str]:
    """Misspellings. Variants share their assumed values, so a term of any variant is no fault."""
    known = [*spec.REQUIRED, *spec.OPTIONAL, *LEVELS]
    problems = [
        f'"{name}" is not an equation; {suggest(name, known)}' for name in assumed if name not in known
    ]
    for name, formula in spec.formulas.items():
        terms = [term for term in assumed.get(name, {}) if term.partition("[")[0] not in SCALARS]
        unknown = [term for term in terms if term not in formula]
        for variant in [None, *spec.variant_names]:
            other = spec.with_variant(variant).formulas.get(name, formula) if unknown else formula
            unknown = [term for term in unknown if term not in other]
        choices = [INTERCEPT, *map(term_name, formula.terms), *SCALARS]
        problems += [f'{name} has no term "{term}"; {suggest(term, choices)}' for term in unknown]
    return [f"twin.assumed: {problem}" for problem in problems]


def simulation_parameters(spec: Spec) -> pd.Series:
    """The published estimates and assumed values, less the equations and random effects that are off."""
    assumed = spec.twin.assumed if spec.twin else {}
    if problems := _unknown_terms(spec, assumed):
        raise SpecError.listing(spec.name, problems)
    values = published.parameters(spec).to_dict()
    values |= {
        (equation, term): value for equation, terms in assumed.items() for term, value in terms.items()
    }
    present = [*spec.equations, *(level for level in LEVELS if getattr(spec.effects, level))]
    return as_parameters({key: value for key, value in values.items() if key[0] in present})


def assumptions(spec: Spec) -> list[str]:
    """What the simulation assumes because the paper doesn't report it, a line each."""
    if spec.twin is None:
        return []
    margins = {**dict(spec.twin), **spec.twin.covariates}
    notes = {name: m.assumed for name, m in margins.items() if isinstance(m, Margin) and m.assumed}
    notes |= spec.twin.assumptions
    keys = simulation_parameters(spec).index
    for name, formula in spec.formulas.items():
        valued = [
            formula.column(term).factors for equation, term in keys if equation == name and term in formula
        ]
        lacking = set(formula.terms) - {tuple(factor for factor, _ in factors) for factors in valued}
        if lacking:
            spelled = sorted(map(term_name, lacking))
            notes[f"{name} equation"] = f"nothing gives a value to {', '.join(spelled)}, so each counts as 0"
    return [f"{subject}: {text}" for subject, text in notes.items()]


def simulate(spec: Spec, mothers: int | None = None, seed: int = 0) -> Data:
    """A simulated sample, at the paper's size unless ``mothers`` is given. One seed gives one sample."""
    if mothers is not None and not 1 <= mothers <= MAX_MOTHERS:
        raise InputError(f"A simulated sample has from 1 to {MAX_MOTHERS:,} mothers, not {mothers:,}.")
    if seed < 0:
        raise InputError(f"A seed is a whole number from 0 up, not {seed}.")
    if spec.twin is None:
        raise SpecError(
            f"{spec.name} has no [twin], so there is nothing to simulate from. Give a data file, or describe "
            "a sample under [twin], as the shipped specs do."
        )
    if spec.twin.variant:
        spec = spec.with_variant(spec.twin.variant)
    parameters = simulation_parameters(spec)
    if missing := [name for name in spec.equations if name not in {key[0] for key in parameters.index}]:
        problems = [f'nothing gives values to "{name}"; write them under [twin.assumed]' for name in missing]
        raise SpecError.listing(spec.name, problems)
    data = family_of(spec).simulate(spec, parameters, mothers, np.random.default_rng(seed))
    return replace(
        data, source=f"the simulated sample of {simulation_name(spec)}", twin_of=simulation_name(spec)
    )


def save(data: Data, path: str | Path) -> list[Path]:
    """Write simulated data as CSV, and its rain, if it has any, beside it. Returns the files."""
    path = Path(path)
    data.write_csv(path)
    if data.rain is None:
        return [path]
    rain_path = path.with_suffix(".rain.csv")
    forget_unless_read_as(rain_path, data.rain.source)
    write_csv(data.rain.table, rain_path)
    return [path, rain_path]


def data_of(fit: "Fit", source: DataSource | None = None) -> Data:
    """The data of a fit, checked against its digest. Simulated data is drawn again from the fit's seed."""
    data, twin_of = None if source is None else read(source), fit.run.get("twin_of")
    if data is None and twin_of:
        # A fit's spec may have been changed before its data was simulated, or after.
        written = twin_of.partition(":")[2] or None
        specs = [fit.spec.with_variant(written if written in fit.spec.variant_names else None), fit.spec]
        seeds = dict.fromkeys([fit.run["seed"], 0])  # a model that was built without data has the second
        candidates = (simulate(spec, seed=seed) for seed in seeds for spec in specs if spec.twin)
        data = next((sample for sample in candidates if sample.digest == fit.run["digest"]), None)
    if data is None:
        raise DataError(
            f"A saved fit holds no survey rows, and this needs those of {fit.run.get('source', 'its data')}. "
            "Give that file with --data, or in Python as `data`."
        )
    fit.require_same_data(data)
    return data
