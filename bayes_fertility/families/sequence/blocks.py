"""The log-likelihood of blocks of mothers, with its gradient."""

from typing import NamedTuple

import numpy as np

from bayes_fertility.families.sequence import sharp, smooth
from bayes_fertility.families.sequence.geometry import (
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
    Z1,
)
from bayes_fertility.families.sequence.lanes import CERTAIN, MOTHER, NODE, TERM, Record, rescale
from bayes_fertility.families.sequence.layout import LANES, Layout
from bayes_fertility.families.sequence.rules import Nodes
from bayes_fertility.numerics import jit

_VECTOR = 8  # a block is padded with weightless mothers to a multiple of this


class Rows(NamedTuple):
    """One number per row of each equation. Without a continuation equation, its array is empty."""

    mortality: np.ndarray
    first_mortality: np.ndarray
    interval: np.ndarray
    continuation: np.ndarray


@jit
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


@jit
def _read_interval(
    term: Record, layout: Layout, row: int, count: int, closed: bool, mother: Record, lanes: int
) -> None:
    """Measure an interval's predictor from its log length, and add a closed one to the mother's sums."""
    log_months, below, above = layout.log_months[row:], layout.below[row:], layout.above[row:]
    for i in range(count):
        term.eta[i] -= log_months[i]
    if closed:
        for i in range(count, lanes):
            term.eta[i] = term.below[i] = term.above[i] = 0.0
        for i in range(count):
            term.below[i], term.above[i] = below[i], above[i]
            mother.residual[i] -= term.eta[i]
            mother.squares[i] += term.eta[i] * term.eta[i]
            mother.exact[i] += 0.0 if above[i] > below[i] else 1.0


@jit
def _centre(term: Record, geometry: np.ndarray, equation: int, mother: Record, lanes: int) -> None:
    gain, slope = geometry[equation, GAIN], geometry[equation, SLOPE]
    for i in range(lanes):
        term.centre[i] = gain * term.eta[i] + slope * mother.residual[i]


@jit
def _write(
    term: Record,
    geometry: np.ndarray,
    by_geometry: np.ndarray,
    equation: int,
    mother: Record,
    by_eta: np.ndarray,
    row: int,
    count: int,
) -> None:
    """Carry a term's gradient back through `_centre`."""
    gain, slope, target = geometry[equation, GAIN], geometry[equation, SLOPE], by_eta[row:]
    by_gain = by_slope = 0.0
    for i in range(count):
        gradient = term.gradient[i]
        by_gain += gradient * term.eta[i]
        by_slope += gradient * mother.residual[i]
        mother.by_residual[i] += slope * gradient
        target[i] = gain * gradient
    by_geometry[equation, GAIN] += by_gain
    by_geometry[equation, SLOPE] += by_slope


@jit
def _closed_intervals(mother: Record, geometry: np.ndarray, by_geometry: np.ndarray, lanes: int) -> None:
    """Start each mother's value from the normal density of her closed intervals."""
    constant, per_exact = geometry[REST, CONSTANT], geometry[REST, PER_EXACT]
    of_sum, of_squares = geometry[REST, SUM], geometry[REST, SQUARES]
    mothers = exact = sums = squares = 0.0
    for i in range(lanes):
        weight, residual = mother.weight[i], mother.residual[i]
        density = constant + per_exact * mother.exact[i] + of_squares * mother.squares[i]
        mother.value[i] = density + of_sum * residual * residual
        mother.by_residual[i] = 2.0 * weight * of_sum * residual
        mothers += weight
        exact += weight * mother.exact[i]
        sums += weight * residual * residual
        squares += weight * mother.squares[i]
    by_geometry[REST, CONSTANT], by_geometry[REST, PER_EXACT] = mothers, exact
    by_geometry[REST, SUM], by_geometry[REST, SQUARES] = sums, squares


@jit
def _read_block(
    layout: Layout,
    number: int,
    eta: Rows,
    weights: np.ndarray,
    geometry: np.ndarray,
    terms: np.ndarray,
    mother: Record,
    lanes: int,
) -> None:
    block = layout.blocks[number]
    size, births, no_signs = block.mothers, block.births, layout.first_sign[:0]
    for i in range(lanes):
        mother.weight[i] = mother.residual[i] = mother.squares[i] = mother.exact[i] = 0.0
    for i in range(size):
        mother.weight[i] = weights[block.start + i]
    for t in range(births):
        closed, row = t < births - 1, block.interval + t * size
        count = size if closed or not block.sterilised else 0
        _read(terms[INTERVAL, t], eta.interval, no_signs, row, count, lanes)
        _read_interval(terms[INTERVAL, t], layout, row, count, closed, mother, lanes)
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


@jit
def _write_block(
    layout: Layout,
    number: int,
    by_eta: Rows,
    geometry: np.ndarray,
    by_geometry: np.ndarray,
    terms: np.ndarray,
    mother: Record,
) -> None:
    block = layout.blocks[number]
    size, births = block.mothers, block.births
    mortality, choosing = block.mortality, size if len(by_eta.continuation) else 0
    for t in range(births):
        for equation in range(3):
            own, target, row, count = equation, by_eta.continuation, block.continuation + t * size, choosing
            if equation == INTERVAL:
                target, row = by_eta.interval, block.interval + t * size
                count = size if t < births - 1 or not block.sterilised else 0
            elif equation == MORTALITY and t:
                target, row, count = by_eta.mortality, mortality, layout.followed[number, t]
                mortality += count
            elif equation == MORTALITY:
                own, target, row = FIRST, by_eta.first_mortality, block.first_mortality
                count = layout.followed[number, t]
            _write(terms[equation, t], geometry, by_geometry, own, mother, target, row, count)
    of_squares = 2.0 * geometry[REST, SQUARES]
    for t in range(births - 1):
        term, target = terms[INTERVAL, t], by_eta.interval[block.interval + t * size :]
        for i in range(size):
            target[i] += of_squares * mother.weight[i] * term.eta[i] - mother.by_residual[i]


@jit
def evaluate(
    first: int,
    step: int,
    layout: Layout,
    rule: Nodes,
    logit: bool,
    kinds: np.ndarray,
    geometries: np.ndarray,
    kappa: float,
    eta: Rows,
    weights: np.ndarray,
    by_eta: Rows,
    by_mother: np.ndarray,
    by_block: np.ndarray,
) -> None:
    """Every ``step``-th block from ``first`` on.

    A row of ``by_block`` gets the block's value, then its gradient with respect to the parameters of
    `geometries`, and to kappa.
    """
    fine, coarse = rule.interpolation.shape
    most_births, most_nodes, most_slopes = layout.followed.shape[1], fine, 0
    for block in layout.blocks:
        count = max(fine, len(rule.windowed if block.windows else rule.ordinary))
        most_nodes = max(most_nodes, count)
        most_slopes = max(most_slopes, count * (block.births + 2 * block.windows))
    terms, mothers = np.empty((3, most_births), dtype=TERM), np.empty(1, dtype=MOTHER)
    nodes, fine_nodes = np.empty(most_nodes, dtype=NODE), np.empty(fine, dtype=NODE)
    room, fine_slopes = np.empty(most_slopes * LANES), np.empty((fine, most_births, LANES))
    expected, by_expected = np.empty((2, coarse, LANES)), np.empty((2, coarse, LANES))
    masses, by_masses = np.empty((2, fine, LANES)), np.empty((2, fine, LANES))
    by_geometry = np.empty((5, 5))

    for number in range(first, len(layout.blocks), step):
        block, geometry = layout.blocks[number], geometries[kinds[number], 0]
        lanes, births, windows = -(-block.mothers // _VECTOR) * _VECTOR, block.births, block.windows
        z = rule.windowed if windows else rule.ordinary
        slots = births + 2 * windows
        slopes = room[: len(z) * slots * LANES].reshape((len(z), slots, LANES))
        deaths, intervals = terms[MORTALITY, :births], terms[INTERVAL, :births]
        mother = mothers[0]  # a record does not keep its array alive, but this use in the loop does
        by_geometry.fill(0.0)

        _read_block(layout, number, eta, weights, geometry, terms, mother, lanes)
        _closed_intervals(mother, geometry, by_geometry, lanes)
        smooth.evaluate(nodes, z, deaths, intervals, windows, geometry, logit, slopes, lanes)
        rescale(nodes, len(z), mother, lanes)
        smooth.integrate(nodes, len(z), expected, coarse, lanes)
        for end in range(2):
            sharp.spread(
                expected[end],
                rule.coarse_weights,
                rule.interpolation,
                rule.fine_log_weights,
                masses[end],
                by_expected[end],
                mother,
                lanes,
            )
        by_geometry[CONTINUATION, Z1], by_if_stopped = sharp.integrate(
            fine_nodes,
            rule.fine,
            geometry[CONTINUATION, Z1],
            terms[CONTINUATION, :births],
            kappa if block.sterilised else 1.0 - kappa,
            0.0 if block.sterilised else 1.0,
            masses,
            by_masses,
            fine_slopes,
            mother,
            lanes,
        )
        for end in range(2):
            sharp.gather(
                expected[end],
                rule.coarse_weights,
                rule.interpolation,
                masses[end],
                by_masses[end],
                by_expected[end],
                mother,
                lanes,
            )
        smooth.differentiate(
            nodes, z, deaths, intervals, windows, slopes, by_expected, coarse, by_geometry, lanes
        )
        _write_block(layout, number, by_eta, geometry, by_geometry, terms, mother)

        totals = by_block[number]
        totals.fill(0.0)
        for i in range(block.mothers):
            by_mother[block.start + i] = mother.value[i]
            totals[0] += mother.weight[i] * mother.value[i]
        for parameter in range(1, geometries.shape[1]):
            for row in range(5):
                for column in range(5):
                    totals[parameter] += (
                        by_geometry[row, column] * geometries[kinds[number], parameter, row, column]
                    )
        totals[-1] = by_if_stopped if block.sterilised else -by_if_stopped
