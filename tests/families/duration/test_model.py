import numpy as np
import pytest

from bayes_fertility.families.duration.parts.conditional import spell_log_likelihood
from bayes_fertility.families.duration.parts.timeline import timeline_of
from bayes_fertility.families.spells.intervals import mother_index
from tests.families.duration.cases import DISTRIBUTIONS, FRAILTIES, full_problem, random_inputs


@pytest.mark.parametrize(("distribution", "frailty"), list(zip(DISTRIBUTIONS, FRAILTIES, strict=True)))
def test_the_kernel_equals_the_conditional_formulation(distribution, frailty):
    problem = full_problem(distribution, frailty)
    inputs, mother = random_inputs(problem), mother_index(problem.data)[1]
    timeline = timeline_of(problem.spec, problem.data.table, mother)[0]
    scalars = {scalar.term: value for scalar, value in zip(problem.scalars, inputs.scalars, strict=True)}
    terms = spell_log_likelihood(problem.spec, timeline, inputs.eta, scalars).eval(mode="FAST_COMPILE")
    assert problem.kernel(inputs).per_mother == pytest.approx(np.bincount(mother, terms), abs=1e-8)
