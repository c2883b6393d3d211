"""Each distribution's draws follow its own density."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import bayes_fertility as bf
from bayes_fertility.blocks import MotherEffects
from bayes_fertility.blocks.sample import Tuning
from bayes_fertility.distributions import (
    BirthHistories,
    BirthIntervals,
    MonthlyHistories,
    SimultaneousHazards,
)
from bayes_fertility.inference.quadrature import much_finer
from bayes_fertility.inference.sampling.interpreter import Program

CASES = {
    "bhalotra-van-soest": (
        BirthHistories,
        {
            "mortality": -1.0,
            "first_mortality": -0.7,
            "interval": 3.3,
            "continuation": 0.8,
            "sigma": 0.5,
            "kappa": 0.3,
        },
    ),
    "gyimah": (BirthIntervals, {"interval": 3.4, "sigma": 0.5, "frailty_variance": 0.6}),
    "lambert-rossi": (BirthIntervals, {"interval": -6.0, "stopping": -1.5, "shape": 1.8}),
    "pitt-sigle": (MonthlyHistories, {"birth": -3.5, "mortality": -1.0}),
    "under-five": (SimultaneousHazards, {"birth": -3.5, "death": -5.0}),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    """The distribution as a function of its parameters, the last of which scales the mothers' effects."""
    kind, values = CASES[request.param]
    spec = bf.load_spec(request.param)
    formulas = dict.fromkeys(spec.equations, "died" if request.param == "gyimah" else "1")
    sample = bf.prepare(
        spec.changed(equations=formulas), bf.simulate(spec, 1500 if kind is not MonthlyHistories else 500)
    )
    parameters, size = pt.vector(shape=(len(values) + 1,)), sample.layout.shape[1]
    named = {name: parameters[j] for j, name in enumerate(values)}
    for name, rows in sample.mother_index.items():
        named[name] = named[name] + 0.3 * np.sin(np.arange(len(rows)))
    mothers = MotherEffects("mother", sample, cholesky=parameters[-1] * np.tril(np.ones((size, size))))
    distribution = kind.dist(**named, mother=mothers, sample=sample)
    return sample, distribution, parameters, np.array([*values.values(), 0.3])


def test_the_score_at_drawn_outcomes_has_mean_zero(case):
    """That holds only if the draws follow the density. At other parameters it must fail."""
    sample, distribution, parameters, truth = case
    drawn = Program([parameters], [distribution], quick=True)(np.random.default_rng(0), truth)[0]
    per_mother = Program([parameters], [pm.logp(distribution, drawn)], quick=True)
    tuning = Tuning(sample.problem.kernel, steps=(0, 0))

    def z_values(at):
        steps = 1e-4 * np.eye(len(at))
        scores = np.array([per_mother(tuning, at + s)[0] - per_mother(tuning, at - s)[0] for s in steps])
        assert scores.shape[1] == len(sample.problem.mothers)
        return scores.sum(axis=1) / np.sqrt((scores**2).sum(axis=1))

    assert np.abs(z_values(truth)).max() < 3.5
    assert z_values(truth - 0.3 * np.eye(len(truth))[0])[0] > 3.5


def test_the_observed_outcomes_have_the_same_density_when_laid_out_afresh(case):
    sample, distribution, parameters, truth = case
    kind = next(kind for kind, _ in CASES.values() if kind.__name__ == type(distribution.owner.op).__name__)
    values, inputs = kind.values(sample.problem)[0], distribution.owner.inputs[1 : len(sample.x) + 3]
    both = [pm.logp(distribution, values), kind._of_other(sample, values, *inputs)]
    own, afresh = Program([parameters], both, quick=True)(Tuning(sample.problem.kernel), truth)
    np.testing.assert_allclose(own, afresh, atol=1e-9)


def test_the_gradient_holds_for_any_weighting_of_the_mothers(case):
    sample, distribution, parameters, truth = case
    kind = next(kind for kind, _ in CASES.values() if kind.__name__ == type(distribution.owner.op).__name__)
    per_mother = pm.logp(distribution, kind.values(sample.problem)[0])
    value = pt.logsumexp(per_mother / 10)
    program = Program([parameters], [value, pt.grad(value, parameters)], quick=True)
    tuning = Tuning(much_finer(sample.problem.kernel))
    expected = [
        (program(tuning, truth + s)[0] - program(tuning, truth - s)[0]) / 2e-5
        for s in 1e-5 * np.eye(len(truth))
    ]
    np.testing.assert_allclose(program(tuning, truth)[1], expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"interval": np.zeros(3), "shape": 1.0, "stopping": 0.0}, "must have the shape"),
        ({"interval": 0.0, "shape": 1.0}, "needs `stopping`"),
        ({"interval": 0.0, "shape": 1.0, "stopping": 0.0, "sigma": 1.0}, "has no `sigma`"),
    ],
)
def test_an_argument_is_used_or_refused(arguments, message):
    with pytest.raises(bf.InputError, match=message):
        BirthIntervals.dist(**arguments, sample=bf.prepare("lambert-rossi"))
