"""Small samples for the monthly tests."""

import numpy as np
import pandas as pd

from bayes_fertility.families.base import Inputs
from bayes_fertility.histories import Histories, Rain, century_month
from bayes_fertility.spec import parse_spec

BORN = century_month(1950, 3)
START = BORN + 13 * 12
END = START + 120


def spec_of(birth="1", mortality="1", **keys):
    text = 'family = "monthly"\neffects.mother = true\n[equations]\nbirth = "1"\nmortality = "1"'
    return parse_spec(text).changed(equations={"birth": birth, "mortality": mortality}, **keys)


def rain_of(regions=("north", "south"), years=(1955, 1975), seed=0):
    index = pd.MultiIndex.from_product(
        [regions, range(years[0], years[1] + 1), range(1, 13)], names=["region", "year", "month"]
    )
    table = index.to_frame(index=False)
    return Rain(table.assign(mm=np.random.default_rng(seed).gamma(1, 40, len(table)).round()), "rain.csv")


def sample(rain=None):
    """Dates count from the 13th birthday. Woman 1 has twins, a vague date, a censored child; 3 has none."""
    rows = [
        (1, 20, 20, 20, 1, 3, "north"),
        (1, 31, 31, 31, 0, np.nan, "north"),
        (1, 31, 31, 31, 1, 30, "north"),
        (1, 50, 46, 57, 0, 0, "north"),
        (1, 110, 110, 110, 1, 2, "north"),
        (2, 40, 40, 40, 0, np.nan, "south"),
        (2, 49, 44, 55, 1, 23, "south"),
        (3, np.nan, np.nan, np.nan, np.nan, np.nan, "south"),
        (4, 0, 0, 0, 1, np.nan, "north"),
        (4, 120, 120, 120, 1, np.nan, "north"),
    ]
    dates = ["born", "born_earliest", "born_latest"]
    table = pd.DataFrame(rows, columns=["mother", *dates, "female", "death_age", "region"])
    table[dates] += START
    return Histories.from_table(table.assign(mother_born=BORN, observed_until=END), rain=rain)


def inputs_of(eta, loadings, weights):
    return Inputs(eta, np.empty(0), np.array(loadings, dtype=float), np.array(weights, float))


def column(problem, equation, term):
    design = problem.equations[equation].design
    return design.dense()[:, design.terms.index(term)]


def finest(kernel):
    while kernel.finer():
        kernel = kernel.finer()[0]
    return kernel
