import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from tests.families.sequence.cases import MODELS, grid, make_inputs, make_problem, with_sizes


def by_mother(problem, inputs):
    """The plain likelihood of each mother, as a function of the effects: its derivative by her weight."""
    effects, weights = pt.vector(), pt.vector(shape=(len(problem.mothers),))
    eta = {name: inputs.eta[name] + effects[k] for k, name in enumerate(problem.effects.rows)}
    scalars = {scalar.term: pt.constant(x) for scalar, x in zip(problem.scalars, inputs.scalars, strict=True)}
    with pm.Model() as model:
        problem.plain(eta, scalars, weights)
    terms = pt.grad(model["likelihood"], weights)
    compiled = pytensor.function([effects, weights], terms, mode="FAST_COMPILE", on_unused_input="ignore")
    return lambda values: compiled(values, inputs.weights)


@pytest.mark.parametrize("model", MODELS)
def test_the_fast_likelihood_is_the_plain_one_with_its_effects_integrated_out(model):
    problem = make_problem(**MODELS[model])
    assert problem.counts["windows"] > 5 and problem.counts["censored_children"] > 3
    inputs = make_inputs(problem)
    inputs.loadings[:] *= 0.4
    effects, log_weights = grid(problem, inputs, 5 if inputs.loadings.any() else 1)
    plain = by_mother(problem, inputs)
    given = np.array([plain(values) for values in np.array(list(effects.values())).T])
    fast = with_sizes(problem, fine=7, coarse=7, second=7, third=5)(inputs)
    assert_allclose(fast.by_mother, logsumexp(given + log_weights[:, None], axis=0), atol=2e-4)
