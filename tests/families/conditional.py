import pymc as pm
import pytensor.tensor as pt


def conditional(distribution, problem, eta, scalars):
    """Each mother's log-likelihood, from the observed variables of the conditional formulation."""
    with pm.Model() as model:
        mothers = distribution.conditional("histories", problem, eta, scalars)
    total = pt.zeros(len(problem.mothers))
    for name, mother in mothers.items():
        total = pt.inc_subtensor(total[mother], pm.logp(model[name], model.rvs_to_values[model[name]]))
    return total
