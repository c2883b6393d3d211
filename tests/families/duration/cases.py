"""Small spell tables, and parameters for a kernel."""

import json

import numpy as np
import pandas as pd

from bayes_fertility.families.base import Inputs
from bayes_fertility.families.duration.prepare import prepare
from bayes_fertility.histories import Spells
from bayes_fertility.spec import parse_spec

DISTRIBUTIONS = ("lognormal", "loglogistic", "weibull")
FRAILTIES = (False, "gamma", "inverse-gaussian")


def duration_spec(interval="1", stopping=None, **keys):
    spec = parse_spec(f'family = "duration"\nequations.interval = {json.dumps(interval)}')
    return spec.changed(equations={"stopping": stopping} if stopping else {}, **keys)


def mixed_spells(mothers=12, seed=0):
    """Exact, windowed and open spells, with two covariates that switch on."""
    rng = np.random.default_rng(seed)
    mother = np.repeat(np.arange(mothers), rng.integers(1, 5, mothers))
    size = len(mother)
    table = pd.DataFrame({"mother": mother, "months": rng.uniform(10, 60, size), "x": rng.normal(size=size)})
    table["order"] = table.groupby("mother").cumcount() + 1
    table["closed"] = table["mother"].duplicated(keep="last") | (rng.random(size) < 0.3)
    table["window"] = rng.choice([0, 0, 1, 12], size)
    table["half"] = np.arange(size) % 2
    table["died"], table["dose"] = rng.integers(0, 2, size), rng.choice([0, 0.5, 2], size)
    table["death_age"] = np.where(table["died"], rng.uniform(0, 30, size), np.nan)
    return Spells.from_table(table)


def full_problem(distribution, frailty, spells=None, **keys):
    """Every part of the family at once."""
    spec = duration_spec(
        "x + died + dose",
        "x",
        distribution=distribution,
        frailty=frailty,
        shift=8,
        shape_by="half",
        acts_from={"died": "death_age", "dose": "20"},
        **keys,
    )
    return prepare(spec, spells or mixed_spells())


def inputs_of(problem, eta, scalars, loadings=None, weights=None):
    size = len(problem.effects.equations)
    return Inputs(
        {
            name: np.broadcast_to(eta[name], e.design.rows).astype(float)
            for name, e in problem.equations.items()
        },
        np.array(scalars, float),
        np.zeros((size, size)) if loadings is None else np.array(loadings, float),
        np.ones(len(problem.mothers)) if weights is None else weights,
    )


def random_inputs(problem, loadings=None, seed=1):
    rng, weibull = np.random.default_rng(seed), problem.spec.distribution == "weibull"
    centre = {"interval": -5.5 if weibull else 3.2, "stopping": -1.0}
    eta = {name: rng.normal(centre[name], 0.3, e.design.rows) for name, e in problem.equations.items()}
    scalars = [rng.uniform(1.5, 2) if "shape" in s.term else rng.uniform(0.5, 1) for s in problem.scalars]
    return inputs_of(problem, eta, scalars, loadings, rng.uniform(0.5, 2, len(problem.mothers)))


def finest(kernel):
    while kernel.finer():
        kernel = kernel.finer()[0]
    return kernel
