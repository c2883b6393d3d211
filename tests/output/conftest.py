import numpy as np
import pandas as pd
import pytest

import bayes_fertility as bf
from bayes_fertility.spec import parse_spec
from tests.output.report.labels import LABEL

SPEC = f"""
title = '{LABEL}'
family = "duration"
equations.interval = "rural * only_girls + area + log(income) + age + I(age**2)"
"""


@pytest.fixture(scope="session")
def own_fit():
    """A user's own spec and table, whose labels look like markup."""
    rng, size = np.random.default_rng(1), 400
    table = pd.DataFrame({name: rng.integers(0, 2, size) for name in ("rural", "only_girls")})
    table = table.assign(mother=range(size), area=rng.choice(["!plain", LABEL], size), closed=1)
    table = table.assign(income=rng.lognormal(size=size), age=rng.uniform(15, 40, size))
    table["months"] = np.exp(3.4 + 0.3 * table["rural"] * table["only_girls"] + rng.normal(0, 0.3, size))
    return bf.fit(parse_spec(SPEC, "mine"), table, method="ml", progress=False)


@pytest.fixture(scope="session")
def twin():
    return bf.simulate(bf.load_spec("bhalotra-van-soest", "no-heterogeneity"), mothers=700)


@pytest.fixture(scope="session")
def twin_fit(twin):
    return bf.fit(bf.load_spec("bhalotra-van-soest", "no-heterogeneity"), twin, method="ml", progress=False)
