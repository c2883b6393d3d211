"""Draws of the reported parameters from a model's priors."""

import numpy as np
import pytensor
from pytensor.graph.replace import clone_replace

from bayes_fertility.inference.anatomy import Anatomy
from bayes_fertility.inference.sampling.interpreter import Program


def draw_priors(
    anatomy: Anatomy, count: int, rng: np.random.Generator, also: list | None = None
) -> np.ndarray:
    """A row per draw: the layout's keys, then the variables ``also``, end to end.

    Raises NotImplementedError if a prior is improper. Potentials are left out, as PyMC leaves them.
    """
    model, (*parameters, _) = anatomy.model, anatomy.state_variables
    observed = {rv: rv.type.filter_variable(model.rvs_to_values[rv]) for rv in model.observed_RVs}
    with pytensor.config.change_flags(cxx=""):
        program = Program([], clone_replace([*parameters, *(also or [])], observed), quick=True)
    rows = []
    with np.errstate(all="ignore"):
        for _ in range(count):
            values = program(rng)
            state = anatomy.state([*values[: len(parameters)], np.zeros(0)])
            rows.append(np.concatenate([anatomy.reported(state), *values[len(parameters) :]], axis=None))
    return np.array(rows)
