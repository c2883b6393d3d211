"""The integral over z1, along which the continuation terms may be sharp steps.

They get fine nodes of their own. The smooth terms are known at a few coarse nodes, and are carried to the
fine ones by interpolating their logs, so the costs of the two add and don't multiply_probit.
"""

import numpy as np

from bayes_fertility.families.sequence.kernel.lanes import (
    FLOOR,
    Record,
    multiply_probit,
    pull_back,
    rescale,
    start,
)
from bayes_fertility.families.sequence.kernel.quadrature import Nodes
from bayes_fertility.families.sequence.kernel.smooth import GOES_ON, STOPPED
from bayes_fertility.numerics import exp, inner, log, normal_cdf, normal_pdf


@inner
def spread(
    rule: Nodes,
    values: np.ndarray,
    masses: np.ndarray,
    logs: np.ndarray,
    mother: Record,
    lanes: int,
) -> None:
    """Each fine node's weight times the function that has ``values`` at the coarse nodes.

    The masses are scaled to sum to the coarse quadrature's integral. So the probabilities of a mother's
    possible outcomes still sum to one, and no choice of loadings gains from an interpolant that overshoots.
    """
    fine, coarse = rule.interpolation.shape
    if fine == coarse:
        for k in range(fine):
            for i in range(lanes):
                masses[k, i] = rule.coarse_weights[k] * values[k, i]
        return
    for i in range(lanes):
        mother.mean[i], mother.total[i], mother.top[i] = 0.0, 0.0, -np.inf
    for j in range(coarse):
        weight = rule.coarse_weights[j]
        for i in range(lanes):
            logs[j, i] = log(values[j, i])
            mother.mean[i] += weight * values[j, i]
    for k in range(fine):
        log_weight = rule.fine_log_weights[k]
        for i in range(lanes):
            masses[k, i] = log_weight
        for j in range(coarse):
            factor = rule.interpolation[k, j]
            for i in range(lanes):
                masses[k, i] += factor * logs[j, i]
        for i in range(lanes):
            mother.top[i] = masses[k, i] if masses[k, i] > mother.top[i] else mother.top[i]
    for k in range(fine):
        for i in range(lanes):
            masses[k, i] = exp(masses[k, i] - mother.top[i])
            mother.total[i] += masses[k, i]
    for i in range(lanes):
        mother.total[i] = mother.mean[i] / mother.total[i]
    for k in range(fine):
        for i in range(lanes):
            masses[k, i] *= mother.total[i]


@inner
def gather(
    rule: Nodes,
    values: np.ndarray,
    masses: np.ndarray,
    grad_masses: np.ndarray,
    grad_values: np.ndarray,
    mother: Record,
    lanes: int,
) -> None:
    """Carry a gradient back through `spread`. It overwrites ``grad_masses``."""
    fine, coarse = rule.interpolation.shape
    if fine == coarse:
        for k in range(fine):
            for i in range(lanes):
                grad_values[k, i] = rule.coarse_weights[k] * grad_masses[k, i]
        return
    for i in range(lanes):
        mother.mean[i], mother.total[i] = 0.0, 0.0
    for k in range(fine):
        for i in range(lanes):
            mother.mean[i] += masses[k, i]
            mother.total[i] += masses[k, i] * grad_masses[k, i]
    for i in range(lanes):
        mother.total[i] /= mother.mean[i]  # now the gradient with respect to the coarse integral
    for k in range(fine):
        for i in range(lanes):
            grad_masses[k, i] = masses[k, i] * (grad_masses[k, i] - mother.total[i])
    for j in range(coarse):
        weight = rule.coarse_weights[j]
        for i in range(lanes):
            grad_values[j, i] = 0.0
        for k in range(fine):
            factor = rule.interpolation[k, j]
            for i in range(lanes):
                grad_values[j, i] += factor * grad_masses[k, i]
        for i in range(lanes):
            grad_values[j, i] = grad_values[j, i] / values[j, i] + weight * mother.total[i]


@inner
def integrate(
    nodes: np.ndarray,
    z: np.ndarray,
    loading: float,
    choices: np.ndarray,
    if_stopped: float,
    if_going_on: float,
    masses: np.ndarray,
    grad_masses: np.ndarray,
    slopes: np.ndarray,
    mother: Record,
    lanes: int,
) -> tuple[float, float]:
    """Add the log of the integral to each mother's value, and take its gradient.

    She went on after every birth but the last. After that, with F the probability of going on, a node gives
    (1 - F) if_stopped * masses[STOPPED] + F if_going_on * masses[GOES_ON]. Returns the gradient with respect
    to ``loading`` and to ``if_stopped``.
    """
    earlier = len(choices) - 1
    last = choices[earlier]
    for k in range(len(z)):
        start(nodes[k], 0.0, lanes)
        for t in range(earlier):
            multiply_probit(nodes[k], choices[t], loading * z[k], slopes[k * earlier + t], lanes)
    if earlier:
        rescale(nodes, len(z), mother, lanes)
    for i in range(lanes):
        mother.total[i] = 1e-300
    for k in range(len(z)):
        node, offset = nodes[k], loading * z[k]
        stopped, goes_on = masses[STOPPED, k], masses[GOES_ON, k]
        for i in range(lanes):
            x = last.centre[i] + offset
            tail, density = normal_cdf(-abs(x)) + FLOOR, normal_pdf(-abs(x))
            node.goes_on[i] = node.mantissa[i] * (tail if x < 0.0 else 1.0 - tail)
            node.stops[i] = node.mantissa[i] * (1.0 - tail if x < 0.0 else tail)
            node.grad_last[i] = (
                node.mantissa[i] * density * (if_going_on * goes_on[i] - if_stopped * stopped[i])
            )
            node.share[i] = (
                node.goes_on[i] * if_going_on * goes_on[i] + node.stops[i] * if_stopped * stopped[i]
            )
            mother.total[i] += node.share[i]
    for i in range(lanes):
        mother.value[i] += log(mother.total[i])
        mother.total[i] = mother.weight[i] / mother.total[i]

    grad_loading = grad_if_stopped = 0.0
    for k in range(len(z)):
        node, grad_offset = nodes[k], 0.0
        stopped, grad_stopped, grad_goes_on = (
            masses[STOPPED, k],
            grad_masses[STOPPED, k],
            grad_masses[GOES_ON, k],
        )
        for i in range(lanes):
            scale = mother.total[i]
            stops, to_last = scale * node.stops[i], scale * node.grad_last[i]
            grad_if_stopped += stops * stopped[i]
            grad_goes_on[i] = scale * node.goes_on[i] * if_going_on
            grad_stopped[i] = stops * if_stopped
            node.share[i] *= scale
            last.gradient[i] += to_last
            grad_offset += to_last
        for t in range(earlier):
            grad_offset += pull_back(node, choices[t], slopes[k * earlier + t], lanes)
        grad_loading += grad_offset * z[k]
    return grad_loading, grad_if_stopped
