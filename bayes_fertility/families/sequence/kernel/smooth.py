"""The terms that vary slowly with the random effects: deaths, interval censoring, and the open interval.

At each coarse node of z1 they are integrated over z2 and z3, which gives two numbers per mother: their
expected product without the open interval (she stopped), and with it (she goes on).
"""

import numpy as np

from bayes_fertility.families.sequence.kernel.geometry import (
    CORRELATION,
    FIRST,
    INTERVAL,
    MORTALITY,
    REST,
    STRETCH,
    WIDTH,
    WINDOW,
    Z1,
    Z2,
    Z3,
)
from bayes_fertility.families.sequence.kernel.lanes import (
    FLOOR,
    Record,
    multiply_logit,
    multiply_probit,
    pull_back,
    start,
)
from bayes_fertility.numerics import exp, inner, normal_parts, ordered_jit

STOPPED, GOES_ON = 0, 1


@ordered_jit
def slopes_per_node(block: Record) -> int:
    """A row per child, and three per measurement interval: by its argument, by STRETCH and by WIDTH."""
    return block.births + 3 * block.windows


@ordered_jit
def _offset(geometry: np.ndarray, row: int, z: np.ndarray, k: int) -> float:
    return geometry[row, Z1] * z[k, Z1] + geometry[row, Z2] * z[k, Z2] + geometry[row, Z3] * z[k, Z3]


@inner
def _outlast(
    node: Record,
    first: Record,
    first_offset: float,
    first_slopes: np.ndarray,
    last: Record,
    offset: float,
    correlation: float,
    lanes: int,
) -> None:
    """The probability that the open interval outlasts observation, given the first-born's fate.

    With s the slope of log Phi, the tetrachoric series gives Phi2(a, c; r) / Phi(a) = Phi(c) (1 + y), where
    y = r s(a) s(c) (1 + r a c / 2) + O(r^3). Below y = -1/2, -1 / (4 y) continues 1 + y and stays positive.
    """
    for i in range(lanes):
        # In the unsigned a and slope_a, the signs of the first-born's outcome cancel.
        a, slope_a, c = first.centre[i] + first_offset, first_slopes[i], last.centre[i] + offset
        _, mantissa, slope_c = normal_parts(c)
        survival = mantissa * (exp(-0.5 * c * c) if c < 0.0 else 1.0)
        half = 0.5 * correlation
        both, second = slope_a * slope_c, 1.0 + half * a * c
        y = correlation * both * second
        inverse = -0.5 / (y if y < -0.5 else -0.5)
        outlasts = survival * (0.5 * inverse if y < -0.5 else 1.0 + y)
        grad_y = survival * inverse * inverse * both
        node.outlasts[i] = outlasts + FLOOR
        node.grad_first[i] = grad_y * correlation * (half * c - (a + slope_a) * second)
        node.grad_open[i] = grad_y * correlation * (half * a - (c + slope_c) * second) + outlasts * slope_c
        node.grad_correlation[i] = grad_y * (2.0 * second - 1.0)


@inner
def _window(
    node: Record, term: Record, offset: float, geometry: np.ndarray, slopes: np.ndarray, lanes: int
) -> None:
    """Multiply the node by the measurement interval's probability, over its approximation exp(-x^2 / 2)."""
    stretch, width = geometry[WINDOW, STRETCH], geometry[WINDOW, WIDTH]
    grad_argument, grad_stretch, grad_width = slopes[0], slopes[1], slopes[2]
    for i in range(lanes):
        argument = term.centre[i] + offset
        x = stretch * argument
        is_window = term.above[i] > term.below[i]
        # Reflect a measurement interval above the mean, so that the difference is taken in the lower tail.
        sign = -1.0 if width * (term.below[i] + term.above[i]) > 2.0 * x else 1.0
        near = term.above[i] if sign > 0.0 else term.below[i]
        far = term.below[i] if sign > 0.0 else term.above[i]
        exponent, mantissa, slope = normal_parts(sign * (width * near - x))
        far_exponent, far_mantissa, far_slope = normal_parts(sign * (width * far - x))
        beyond = exp(far_exponent - exponent) * far_mantissa / mantissa
        inside = 1.0 - beyond if beyond < 1.0 - 1e-12 else 1e-12
        grad_near, grad_far = sign * slope / inside, -sign * far_slope * beyond / inside
        node.exponent[i] += exponent + 0.5 * x * x if is_window else 0.0
        node.mantissa[i] *= mantissa * inside if is_window else 1.0
        grad_x = x - grad_near - grad_far if is_window else 0.0
        grad_argument[i], grad_stretch[i] = grad_x * stretch, grad_x * argument
        grad_width[i] = grad_near * near + grad_far * far if is_window else 0.0


@inner
def evaluate(
    nodes: np.ndarray,
    z: np.ndarray,
    deaths: np.ndarray,
    intervals: np.ndarray,
    block: Record,
    geometry: np.ndarray,
    logit: bool,
    slopes: np.ndarray,
    lanes: int,
) -> None:
    """Each node's product. A row of ``z`` is (z1, z2, z3, log weight); the last interval is the open one."""
    births = len(deaths)
    for k in range(len(z)):
        node, own = nodes[k], slopes[k * slopes_per_node(block) :]
        first, later, interval = (
            _offset(geometry, FIRST, z, k),
            _offset(geometry, MORTALITY, z, k),
            _offset(geometry, INTERVAL, z, k),
        )
        start(node, z[k, 3], lanes)
        for t in range(births):
            if logit:
                multiply_logit(node, deaths[t], later if t else first, own[t], lanes)
            else:
                multiply_probit(node, deaths[t], later if t else first, own[t], lanes)
        for t in range(block.windows):
            _window(node, intervals[t], interval, geometry, own[births + 3 * t :], lanes)
        last, correlation = intervals[births - 1], geometry[REST, CORRELATION]
        if block.sterilised:
            for i in range(lanes):
                node.outlasts[i], node.grad_first[i], node.grad_open[i], node.grad_correlation[i] = (
                    1.0,
                    0.0,
                    0.0,
                    0.0,
                )
        else:
            _outlast(node, deaths[0], first, own[0], last, interval, correlation, lanes)


@inner
def integrate(nodes: np.ndarray, count: int, expected: np.ndarray, lanes: int) -> None:
    """Sum the nodes that share a z1 into ``expected[STOPPED or GOES_ON, node of z1]``."""
    coarse = expected.shape[1]
    each = count // coarse
    for j in range(coarse):
        stopped, goes_on = expected[STOPPED, j], expected[GOES_ON, j]
        for i in range(lanes):
            stopped[i], goes_on[i] = FLOOR, FLOOR * FLOOR
        for k in range(j * each, (j + 1) * each):
            node = nodes[k]
            for i in range(lanes):
                stopped[i] += node.mantissa[i]
                goes_on[i] += node.mantissa[i] * node.outlasts[i]


@inner
def differentiate(
    nodes: np.ndarray,
    z: np.ndarray,
    deaths: np.ndarray,
    intervals: np.ndarray,
    block: Record,
    slopes: np.ndarray,
    grad_expected: np.ndarray,
    grad_geometry: np.ndarray,
    lanes: int,
) -> None:
    """Carry the gradient with respect to `integrate`'s sums back to the terms and the geometry."""
    births, each = len(deaths), len(z) // grad_expected.shape[1]
    first, last = deaths[0], intervals[births - 1]
    for k in range(len(z)):
        node, own = nodes[k], slopes[k * slopes_per_node(block) :]
        grad_stopped, grad_goes_on = grad_expected[STOPPED, k // each], grad_expected[GOES_ON, k // each]
        grad_first = grad_later = grad_interval = grad_correlation = 0.0
        for i in range(lanes):
            grad_outlasts = node.mantissa[i] * grad_goes_on[i]
            node.share[i] = node.mantissa[i] * grad_stopped[i] + grad_outlasts * node.outlasts[i]
            to_first, to_open = grad_outlasts * node.grad_first[i], grad_outlasts * node.grad_open[i]
            grad_correlation += grad_outlasts * node.grad_correlation[i]
            first.gradient[i] += to_first
            last.gradient[i] += to_open
            grad_first += to_first
            grad_interval += to_open
        grad_first += pull_back(node, first, own[0], lanes)
        for t in range(1, births):
            grad_later += pull_back(node, deaths[t], own[t], lanes)
        for t in range(block.windows):
            slot = births + 3 * t
            grad_interval += pull_back(node, intervals[t], own[slot], lanes)
            grad_stretch = grad_width = 0.0
            for i in range(lanes):
                grad_stretch += node.share[i] * own[slot + 1, i]
                grad_width += node.share[i] * own[slot + 2, i]
            grad_geometry[WINDOW, STRETCH] += grad_stretch
            grad_geometry[WINDOW, WIDTH] += grad_width
        grad_geometry[REST, CORRELATION] += grad_correlation
        for column in range(3):
            grad_geometry[FIRST, column] += grad_first * z[k, column]
            grad_geometry[MORTALITY, column] += grad_later * z[k, column]
            grad_geometry[INTERVAL, column] += grad_interval * z[k, column]
