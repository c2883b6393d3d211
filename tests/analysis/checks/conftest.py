from functools import cache

import pytest

import bayes_fertility as bf
from tests.analysis.checks.small import small_spec


@pytest.fixture(scope="package")
def estimated():
    """A family's simulated sample, fitted by maximum likelihood under its true model or a variant."""

    @cache
    def estimate(family, variant=None):
        simulated = bf.simulate(small_spec(family))
        return bf.fit(small_spec(family, variant), simulated, method="ml", progress=False)

    return estimate


@pytest.fixture(scope="package")
def sampled():
    """The Cox sample by NUTS, with mother effects and without."""
    simulated = bf.simulate(small_spec("cox"))
    specs = {"true": small_spec("cox"), "alike": small_spec("cox", "alike")}
    return {name: bf.fit(spec, simulated, draws=200, progress=False) for name, spec in specs.items()}
