import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from tests.families.sequence.cases import LINES, MODELS, grid, make_inputs, make_problem, with_sizes


def per_mother(problem, inputs):
    """Each mother's conditional likelihood, given the random effects: its derivative by her weight."""
    effects, weights = pt.vector(), pt.vector(shape=(len(problem.mothers),))
    eta = {name: inputs.eta[name] + effects[k] for k, name in enumerate(problem.effects.rows)}
    scalars = {scalar.term: pt.constant(x) for scalar, x in zip(problem.scalars, inputs.scalars, strict=True)}
    with pm.Model() as model:
        problem.plain(eta, scalars, weights)
    terms = pt.grad(model["likelihood"], weights)
    compiled = pytensor.function([effects, weights], terms, mode="FAST_COMPILE", on_unused_input="ignore")
    return lambda values: compiled(values, inputs.weights)


@pytest.mark.parametrize("model", MODELS)
def test_the_marginal_likelihood_is_the_conditional_one_with_random_effects_integrated_out(model):
    problem = make_problem(**MODELS[model])
    assert problem.counts["windows"] > 5 and problem.counts["censored_children"] > 3
    inputs = make_inputs(problem)
    inputs.loadings[:] *= 0.4
    effects, log_weights = grid(problem, inputs, 5 if inputs.loadings.any() else 1)
    conditional = per_mother(problem, inputs)
    given = np.array([conditional(values) for values in np.array(list(effects.values())).T])
    marginal = with_sizes(problem, fine=7, coarse=7, second=7, third=9)(inputs)
    assert_allclose(marginal.per_mother, logsumexp(given + log_weights[:, None], axis=0), atol=2e-4)


@pytest.mark.parametrize("lines", [LINES, LINES | {"mortality": (-30.0, 1.0), "interval": (7.0, 0.1)}])
def test_without_effects_the_two_have_the_same_value_and_gradient(lines):
    problem = make_problem(**MODELS["no effects"])
    inputs = make_inputs(problem, lines=lines)
    eta, scalars = {name: pt.vector() for name in inputs.eta}, pt.vector()
    with pm.Model() as model:
        problem.plain(eta, {"sigma": scalars[0], "kappa": scalars[1]}, inputs.weights)
    value, arguments = model["likelihood"], [*eta.values(), scalars]
    conditional = pytensor.function(arguments, [value, *pt.grad(value, arguments)], mode="FAST_COMPILE")
    marginal = problem.kernel(inputs)
    expected = [marginal.value, *(marginal.eta[name] for name in eta), marginal.scalars]
    for ours, theirs in zip(conditional(*inputs.eta.values(), inputs.scalars), expected, strict=True):
        assert_allclose(ours, theirs, rtol=1e-6, atol=1e-7)  # PyMC takes sqrt(2) in single precision
