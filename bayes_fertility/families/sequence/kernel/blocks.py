"""The log-likelihood of blocks of mothers, with its gradient."""

from typing import NamedTuple

import numpy as np

from bayes_fertility.families.sequence.kernel import sharp, smooth
from bayes_fertility.families.sequence.kernel.geometry import CONTINUATION, INTERVAL, MORTALITY, SHAPE, Z1
from bayes_fertility.families.sequence.kernel.lanes import MOTHER, NODE, TERM, Record, rescale, scratch
from bayes_fertility.families.sequence.kernel.layout import LANES, BlockLayout
from bayes_fertility.families.sequence.kernel.quadrature import Nodes
from bayes_fertility.families.sequence.kernel.terms import (
    EquationRows,
    closed_intervals,
    read_block,
    write_block,
)
from bayes_fertility.numerics import inner, jit

_VECTOR = 8  # a block is padded with weightless mothers to a multiple of this
_TERM_ROWS, _NODE_ROWS, _MOTHER_ROWS = (kind.itemsize // (8 * LANES) for kind in (TERM, NODE, MOTHER))


class Workspace(NamedTuple):
    """The memory of one call, which its blocks use in turn. Pairs are by STOPPED and GOES_ON."""

    mother: np.ndarray  # one record
    terms: np.ndarray  # [equation, birth]
    nodes: np.ndarray
    slopes: np.ndarray  # [node and term, lane]
    fine_nodes: np.ndarray
    fine_slopes: np.ndarray
    expected: np.ndarray  # [pair, coarse node, lane]
    grad_expected: np.ndarray
    masses: np.ndarray  # [pair, fine node, lane]
    grad_masses: np.ndarray


@jit
def _workspace(layout: BlockLayout, rule: Nodes) -> Workspace:
    fine, coarse = rule.interpolation.shape
    births, nodes, slopes = layout.followed.shape[1], len(rule.grid), 0
    for block in layout.blocks:
        slopes = max(slopes, nodes * smooth.slopes_per_node(block))
    return Workspace(
        scratch(_MOTHER_ROWS).view(MOTHER),
        scratch(3 * births * _TERM_ROWS).view(TERM).reshape((3, births)),
        scratch(nodes * _NODE_ROWS).view(NODE),
        scratch(slopes).reshape((slopes, LANES)),
        scratch(fine * _NODE_ROWS).view(NODE),
        scratch(fine * births).reshape((fine * births, LANES)),
        scratch(2 * coarse).reshape((2, coarse, LANES)),
        scratch(2 * coarse).reshape((2, coarse, LANES)),
        scratch(2 * fine).reshape((2, fine, LANES)),
        scratch(2 * fine).reshape((2, fine, LANES)),
    )


@jit
def evaluate(
    first: int,
    step: int,
    layout: BlockLayout,
    rule: Nodes,
    logit: bool,
    kinds: np.ndarray,
    geometries: np.ndarray,
    kappa: float,
    eta: EquationRows,
    weights: np.ndarray,
    grad_eta: EquationRows,
    per_mother: np.ndarray,
    per_block: np.ndarray,
) -> None:
    """Every ``step``-th block from ``first`` on.

    A row of ``grad_block`` gets the block's value, then its gradient with respect to the parameters of
    `geometries`, and to kappa.
    """
    z, work, grad_geometry = rule.grid, _workspace(layout, rule), np.empty(SHAPE)
    for number in range(first, len(layout.blocks), step):
        block, tables, mother = layout.blocks[number], geometries[kinds[number]], work.mother[0]
        lanes, geometry = -(-block.mothers // _VECTOR) * _VECTOR, tables[0]
        deaths, intervals = work.terms[MORTALITY, : block.births], work.terms[INTERVAL, : block.births]
        grad_geometry.fill(0.0)

        read_block(layout, number, eta, weights, geometry, work.terms, mother, lanes)
        closed_intervals(mother, geometry, grad_geometry, lanes)
        smooth.evaluate(work.nodes, z, deaths, intervals, block, geometry, logit, work.slopes, lanes)
        rescale(work.nodes, len(z), mother, lanes)
        smooth.integrate(work.nodes, len(z), work.expected, lanes)
        for end in range(2):
            sharp.spread(rule, work.expected[end], work.masses[end], work.grad_expected[end], mother, lanes)
        grad_geometry[CONTINUATION, Z1], grad_if_stopped = sharp.integrate(
            work.fine_nodes,
            rule.fine,
            geometry[CONTINUATION, Z1],
            work.terms[CONTINUATION, : block.births],
            kappa if block.sterilised else 1.0 - kappa,
            0.0 if block.sterilised else 1.0,
            work.masses,
            work.grad_masses,
            work.fine_slopes,
            mother,
            lanes,
        )
        for end in range(2):
            expected, grad_expected = work.expected[end], work.grad_expected[end]
            sharp.gather(
                rule, expected, work.masses[end], work.grad_masses[end], grad_expected, mother, lanes
            )
        smooth.differentiate(
            work.nodes, z, deaths, intervals, block, work.slopes, work.grad_expected, grad_geometry, lanes
        )
        write_block(layout, number, grad_eta, geometry, grad_geometry, work.terms, mother)
        _total(mother, block.mothers, tables, grad_geometry, per_mother[block.start :], per_block[number])
        per_block[number, -1] = grad_if_stopped if block.sterilised else -grad_if_stopped


@inner
def _total(
    mother: Record,
    size: int,
    tables: np.ndarray,
    grad_geometry: np.ndarray,
    per_mother: np.ndarray,
    totals: np.ndarray,
) -> None:
    """The block's weighted value, and its gradient carried from the geometry to the parameters."""
    total = 0.0
    for i in range(size):
        per_mother[i] = mother.value[i]
        total += mother.weight[i] * mother.value[i]
    totals[0] = total
    for parameter in range(1, len(tables)):
        total = 0.0
        for row in range(len(grad_geometry)):
            for column in range(5):
                total += grad_geometry[row, column] * tables[parameter, row, column]
        totals[parameter] = total
