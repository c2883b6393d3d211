"""From the equations' rows to a block's terms, and from the terms' gradients back to the rows."""

from typing import NamedTuple

import numpy as np

from bayes_fertility.families.sequence.kernel.geometry import (
    CONSTANT,
    CONTINUATION,
    FIRST,
    GAIN,
    INTERVAL,
    MORTALITY,
    PER_EXACT,
    REST,
    SLOPE,
    SQUARES,
    SUM,
)
from bayes_fertility.families.sequence.kernel.lanes import CERTAIN, Record
from bayes_fertility.families.sequence.kernel.layout import BlockLayout
from bayes_fertility.numerics import inner


class EquationRows(NamedTuple):
    """One number per row of each equation. Without a continuation equation, its array is empty."""

    mortality: np.ndarray
    first_mortality: np.ndarray
    interval: np.ndarray
    continuation: np.ndarray


@inner
def _read(term: Record, eta: np.ndarray, sign: np.ndarray, row: int, count: int, lanes: int) -> None:
    """Fill a term from ``count`` rows, and make it certain in the other lanes. No signs means all are 1."""
    source = eta[row:]
    for i in range(lanes):
        term.sign[i], term.gradient[i] = 1.0, 0.0
    for i in range(count):
        term.eta[i] = source[i]
    for i in range(count, lanes):
        term.eta[i] = CERTAIN
    if len(sign):
        source = sign[row:]
        for i in range(count):
            term.sign[i] = source[i]


@inner
def _read_interval(
    term: Record,
    layout: BlockLayout,
    row: int,
    count: int,
    closed: bool,
    window: bool,
    mother: Record,
    lanes: int,
) -> None:
    """Measure an interval's predictor from its log length, and add a closed one to the mother's sums."""
    log_months, below, above = layout.log_months[row:], layout.below[row:], layout.above[row:]
    for i in range(count):
        term.eta[i] -= log_months[i]
    if closed:
        for i in range(count, lanes):
            term.eta[i] = term.below[i] = term.above[i] = 0.0
        for i in range(count):
            mother.residual[i] -= term.eta[i]
            mother.squares[i] += term.eta[i] * term.eta[i]
    if window:
        for i in range(count):
            term.below[i], term.above[i] = below[i], above[i]
            mother.exact[i] -= 1.0 if above[i] > below[i] else 0.0


@inner
def _centre(term: Record, geometry: np.ndarray, equation: int, mother: Record, lanes: int) -> None:
    gain, slope = geometry[equation, GAIN], geometry[equation, SLOPE]
    for i in range(lanes):
        term.centre[i] = gain * term.eta[i] + slope * mother.residual[i]


@inner
def _write(
    term: Record,
    geometry: np.ndarray,
    grad_geometry: np.ndarray,
    equation: int,
    mother: Record,
    grad_eta: np.ndarray,
    row: int,
    count: int,
) -> None:
    """Carry a term's gradient back through `_centre`."""
    gain, slope, target = geometry[equation, GAIN], geometry[equation, SLOPE], grad_eta[row:]
    grad_gain = grad_slope = 0.0
    for i in range(count):
        gradient = term.gradient[i]
        grad_gain += gradient * term.eta[i]
        grad_slope += gradient * mother.residual[i]
        mother.grad_residual[i] += slope * gradient
        target[i] = gain * gradient
    grad_geometry[equation, GAIN] += grad_gain
    grad_geometry[equation, SLOPE] += grad_slope


@inner
def closed_intervals(mother: Record, geometry: np.ndarray, grad_geometry: np.ndarray, lanes: int) -> None:
    """Start each mother's value from the normal density of her closed intervals."""
    constant, per_exact = geometry[REST, CONSTANT], geometry[REST, PER_EXACT]
    of_sum, of_squares = geometry[REST, SUM], geometry[REST, SQUARES]
    mothers = exact = sums = squares = 0.0
    for i in range(lanes):
        weight, residual = mother.weight[i], mother.residual[i]
        density = constant + per_exact * mother.exact[i] + of_squares * mother.squares[i]
        mother.value[i] = density + of_sum * residual * residual
        mother.grad_residual[i] = 2.0 * weight * of_sum * residual
        mothers += weight
        exact += weight * mother.exact[i]
        sums += weight * residual * residual
        squares += weight * mother.squares[i]
    grad_geometry[REST, CONSTANT], grad_geometry[REST, PER_EXACT] = mothers, exact
    grad_geometry[REST, SUM], grad_geometry[REST, SQUARES] = sums, squares


@inner
def read_block(
    layout: BlockLayout,
    number: int,
    eta: EquationRows,
    weights: np.ndarray,
    geometry: np.ndarray,
    terms: np.ndarray,
    mother: Record,
    lanes: int,
) -> None:
    """Fill ``terms[equation, birth]``. The first-born's term stands first among those of mortality."""
    block = layout.blocks[number]
    size, births, no_signs = block.mothers, block.births, layout.first_sign[:0]
    for i in range(lanes):
        mother.weight[i] = mother.residual[i] = mother.squares[i] = 0.0
        mother.exact[i] = births - 1
    for i in range(size):
        mother.weight[i] = weights[block.start + i]
    for t in range(births):
        closed, row = t < births - 1, block.interval + t * size
        count = size if closed or not block.sterilised else 0
        _read(terms[INTERVAL, t], eta.interval, no_signs, row, count, lanes)
        _read_interval(terms[INTERVAL, t], layout, row, count, closed, t < block.windows, mother, lanes)
    row, choosing = block.mortality, size if len(eta.continuation) else 0
    for t in range(births):
        death, choice, count = terms[MORTALITY, t], terms[CONTINUATION, t], layout.followed[number, t]
        if t:
            _read(death, eta.mortality, layout.later_sign, row, count, lanes)
            row += count
        else:
            _read(death, eta.first_mortality, layout.first_sign, block.first_mortality, count, lanes)
        _read(choice, eta.continuation, no_signs, block.continuation + t * size, choosing, lanes)
        for equation in range(3):
            own = FIRST if equation == MORTALITY and not t else equation
            _centre(terms[equation, t], geometry, own, mother, lanes)


@inner
def write_block(
    layout: BlockLayout,
    number: int,
    grad_eta: EquationRows,
    geometry: np.ndarray,
    grad_geometry: np.ndarray,
    terms: np.ndarray,
    mother: Record,
) -> None:
    """Write the gradient with respect to the block's rows, and add that with respect to its geometry."""
    block = layout.blocks[number]
    size, births = block.mothers, block.births
    mortality, choosing = block.mortality, size if len(grad_eta.continuation) else 0
    for t in range(births):
        for equation in range(3):
            own, target, row, count = equation, grad_eta.continuation, block.continuation + t * size, choosing
            if equation == INTERVAL:
                target, row = grad_eta.interval, block.interval + t * size
                count = size if t < births - 1 or not block.sterilised else 0
            elif equation == MORTALITY and t:
                target, row, count = grad_eta.mortality, mortality, layout.followed[number, t]
                mortality += count
            elif equation == MORTALITY:
                own, target, row = FIRST, grad_eta.first_mortality, block.first_mortality
                count = layout.followed[number, t]
            _write(terms[equation, t], geometry, grad_geometry, own, mother, target, row, count)
    of_squares = 2.0 * geometry[REST, SQUARES]
    for t in range(births - 1):
        term, target = terms[INTERVAL, t], grad_eta.interval[block.interval + t * size :]
        for i in range(size):
            target[i] += of_squares * mother.weight[i] * term.eta[i] - mother.grad_residual[i]
