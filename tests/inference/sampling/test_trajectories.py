"""The sampler alone, on densities whose draws are known. Its guarantee is that exact draws stay exact."""

import numpy as np
import pytest
from scipy import stats

from bayes_fertility.inference.sampling import trajectories
from bayes_fertility.inference.sampling.preconditioner import Preconditioner
from bayes_fertility.inference.sampling.trajectories import Point, quarter_turn, transition

SHAPE = 0.7


def normal(y):
    return -y @ y / 2, -y


def skewed(y):
    """The log of a gamma variable, and a normal around it with an sd of 0.3."""
    gap = (y[1] - y[0]) / 0.3
    value = SHAPE * y[0] - np.exp(y[0]) - gap**2 / 2
    return value, np.array([SHAPE - np.exp(y[0]) + gap / 0.3, -gap / 0.3])


def from_uniforms(target, u):
    z = stats.norm.ppf(u)
    if target is funnel:
        return np.column_stack([2 * z[:, 0], np.exp(z[:, 0]) * z[:, 1]])
    first = stats.loggamma(SHAPE).ppf(u[:, 0])
    return np.column_stack([first, first + 0.3 * z[:, 1]])


def to_uniforms(target, y):
    if target is funnel:
        return stats.norm.cdf(np.column_stack([y[:, 0] / 2, y[:, 1] / np.exp(y[:, 0] / 2)]))
    return np.column_stack([stats.loggamma(SHAPE).cdf(y[:, 0]), stats.norm.cdf((y[:, 1] - y[:, 0]) / 0.3)])


def funnel(y):
    """Neal's: a log variance with an sd of 2, and a normal variable with that variance."""
    square = y[1] ** 2 * np.exp(-y[0])
    value = -(y[0] ** 2) / 8 - y[0] / 2 - square / 2
    return value, np.array([-y[0] / 4 - 0.5 + square / 2, -y[1] * np.exp(-y[0])])


def moved(target, step, doublings, starts=8000, moves=3):
    """Independent exact draws as uniforms, before and after some transitions, and those transitions."""
    rng = np.random.default_rng(0)
    before, ends, statistics = rng.uniform(size=(starts, 2)), [], []
    with np.errstate(all="ignore"):
        for start in from_uniforms(target, before):
            point = Point.at(target, start)
            for _ in range(moves):
                if doublings:
                    point, last = transition(target, point, step, doublings, rng)
                else:
                    point, last = quarter_turn(target, point, step, rng)
                statistics.append(last)
            ends.append(point.position)
    return before, to_uniforms(target, np.array(ends)), statistics


def least_p(uniforms):
    folded = np.abs(2 * uniforms - 1)  # which is sensitive to the spread
    return min(stats.kstest(column, "uniform").pvalue for column in np.hstack([uniforms, folded]).T)


@pytest.mark.parametrize(
    ("target", "step", "doublings"),
    [(skewed, 0.5, 10), (funnel, 0.9, 2), (skewed, 0.5, None), (funnel, 0.9, None)],
)
def test_exact_draws_stay_exact_and_move(target, step, doublings):
    before, after, _ = moved(target, step, doublings)
    assert least_p(after) > 0.001
    assert np.corrcoef(before[:, 0], after[:, 0])[0, 1] < 0.9


@pytest.mark.parametrize("target", [skewed, funnel])
def test_every_step_that_is_kept_can_be_retraced(target):
    rng, halved, refused = np.random.default_rng(0), 0, 0
    for position in from_uniforms(target, rng.uniform(size=(2000, 2))):
        start = trajectories._state(Point.at(target, position), rng.standard_normal(2))
        path = trajectories._Path(target, start.energy, rng)
        with np.errstate(all="ignore"):
            if end := path.step(start, 0.9):
                halved += path.gradients > 1
                np.testing.assert_allclose(path.step(end, -0.9).point.position, position, atol=1e-8)
        refused += end is None and not path.diverged
    assert halved > 20 and refused > 5


def test_a_standard_normal_is_followed_without_error_in_any_dimension():
    rng = np.random.default_rng(0)
    point, statistics = transition(normal, Point.at(normal, rng.standard_normal(50_000)), 0.9, 10, rng)
    assert statistics.acceptance_rate == pytest.approx(1, abs=1e-8) and statistics.n_steps == 7
    assert statistics.lp == normal(point.position)[0] and point.position.std() == pytest.approx(1, abs=0.02)


def test_a_quarter_turn_takes_a_standard_normal_to_an_independent_draw():
    rng = np.random.default_rng(0)
    start = Point.at(normal, rng.standard_normal(50_000))
    point, statistics = quarter_turn(normal, start, 0.6, rng)
    assert statistics.n_steps == 3 and point.position.std() == pytest.approx(1, abs=0.02)
    assert abs(np.corrcoef(start.position**2, point.position**2)[0, 1]) < 0.02


def test_halving_passes_a_neck_that_whole_steps_diverge_in(monkeypatch):
    def divergences():
        return sum(each.diverging for each in moved(funnel, 0.9, 4, starts=600)[2])

    halved = divergences()
    monkeypatch.setattr(trajectories, "MOST_HALVINGS", 0)
    assert divergences() > 100 + 20 * halved


def test_draws_and_gradients_of_a_normal_give_the_preconditioner_that_makes_it_standard():
    rng = np.random.default_rng(0)
    root = np.diag([0.2, 3.0, 1.0, 0.5, 2.0])  # three variables above two effects
    root[1, 0], root[2, :2] = 2.0, (0.7, -0.7)
    mean, precision = np.arange(5.0), np.linalg.inv(root @ root.T)
    whitened = mean + rng.standard_normal((200, 5)) @ root.T
    found = Preconditioner(np.zeros(5), np.eye(5, 3), np.ones(2)).learned(
        whitened, (mean - whitened) @ precision
    )
    matrix = np.transpose([found.position(y) - found.centre for y in np.eye(5)])
    np.testing.assert_allclose(matrix.T @ precision @ matrix, np.eye(5), atol=0.03)
    np.testing.assert_allclose(np.linalg.solve(root, found.centre - mean), 0, atol=0.01)
    np.testing.assert_allclose(found.position(found.place(whitened[0])), whitened[0])
