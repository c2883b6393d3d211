from functools import partial

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from bayes_fertility.families.sequence.distribution import BirthHistories
from bayes_fertility.inference.sampling.interpreter import Program
from tests.families.conditional import conditional
from tests.families.sequence.cases import LINES, MODELS, grid, make_inputs, make_problem, with_sizes


def per_mother(problem, inputs):
    """The same as a function of the effects."""
    effects = pt.vector()
    eta = {name: inputs.eta[name] + effects[k] for k, name in enumerate(problem.effects.rows)}
    scalars = {scalar.term: pt.constant(x) for scalar, x in zip(problem.scalars, inputs.scalars, strict=True)}
    return partial(Program([effects], [conditional(BirthHistories, problem, eta, scalars)]), None)


@pytest.mark.parametrize("model", MODELS)
def test_the_marginal_likelihood_is_the_conditional_one_with_random_effects_integrated_out(model):
    problem = make_problem(**MODELS[model])
    assert problem.counts["windows"] > 5 and problem.counts["censored_children"] > 3
    inputs = make_inputs(problem)
    inputs.loadings[:] *= 0.4
    effects, log_weights = grid(problem, inputs, 5 if inputs.loadings.any() else 1)
    at = per_mother(problem, inputs)
    given = np.array([at(values)[0] for values in np.array(list(effects.values())).T])
    marginal = with_sizes(problem, fine=7, coarse=7, second=7, third=9)(inputs)
    assert_allclose(marginal.per_mother, logsumexp(given + log_weights[:, None], axis=0), atol=2e-4)


@pytest.mark.parametrize("lines", [LINES, LINES | {"mortality": (-30.0, 1.0), "interval": (7.0, 0.1)}])
def test_without_effects_the_two_have_the_same_value_and_gradient(lines):
    problem = make_problem(**MODELS["no effects"])
    inputs = make_inputs(problem, lines=lines)
    eta, scalars = {name: pt.vector() for name in inputs.eta}, pt.vector()
    value = inputs.weights @ conditional(
        BirthHistories, problem, eta, {"sigma": scalars[0], "kappa": scalars[1]}
    )
    arguments = [*eta.values(), scalars]
    compiled = pytensor.function(arguments, [value, *pt.grad(value, arguments)], mode="FAST_COMPILE")
    marginal = problem.kernel(inputs)
    expected = [marginal.value, *(marginal.eta[name] for name in eta), marginal.scalars]
    for ours, theirs in zip(compiled(*inputs.eta.values(), inputs.scalars), expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7)  # PyMC takes sqrt(2) in single precision
