"""The log-likelihood of blocks of mothers, with its gradient."""

from typing import NamedTuple

import numpy as np

from bayes_fertility.families.sequence import sharp, smooth
from bayes_fertility.families.sequence.geometry import CONTINUATION, INTERVAL, MORTALITY, SHAPE, Z1
from bayes_fertility.families.sequence.lanes import MOTHER, NODE, TERM, Record, rescale, scratch
from bayes_fertility.families.sequence.layout import LANES, Layout
from bayes_fertility.families.sequence.rules import Nodes
from bayes_fertility.families.sequence.terms import Rows, closed_intervals, read_block, write_block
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
    by_expected: np.ndarray
    masses: np.ndarray  # [pair, fine node, lane]
    by_masses: np.ndarray


@jit
def _workspace(layout: Layout, rule: Nodes) -> Workspace:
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
    z, work, by_geometry = rule.grid, _workspace(layout, rule), np.empty(SHAPE)
    for number in range(first, len(layout.blocks), step):
        block, tables, mother = layout.blocks[number], geometries[kinds[number]], work.mother[0]
        lanes, geometry = -(-block.mothers // _VECTOR) * _VECTOR, tables[0]
        deaths, intervals = work.terms[MORTALITY, : block.births], work.terms[INTERVAL, : block.births]
        by_geometry.fill(0.0)

        read_block(layout, number, eta, weights, geometry, work.terms, mother, lanes)
        closed_intervals(mother, geometry, by_geometry, lanes)
        smooth.evaluate(work.nodes, z, deaths, intervals, block, geometry, logit, work.slopes, lanes)
        rescale(work.nodes, len(z), mother, lanes)
        smooth.integrate(work.nodes, len(z), work.expected, lanes)
        for end in range(2):
            sharp.spread(rule, work.expected[end], work.masses[end], work.by_expected[end], mother, lanes)
        by_geometry[CONTINUATION, Z1], by_if_stopped = sharp.integrate(
            work.fine_nodes,
            rule.fine,
            geometry[CONTINUATION, Z1],
            work.terms[CONTINUATION, : block.births],
            kappa if block.sterilised else 1.0 - kappa,
            0.0 if block.sterilised else 1.0,
            work.masses,
            work.by_masses,
            work.fine_slopes,
            mother,
            lanes,
        )
        for end in range(2):
            expected, by_expected = work.expected[end], work.by_expected[end]
            sharp.gather(rule, expected, work.masses[end], work.by_masses[end], by_expected, mother, lanes)
        smooth.differentiate(
            work.nodes, z, deaths, intervals, block, work.slopes, work.by_expected, by_geometry, lanes
        )
        write_block(layout, number, by_eta, geometry, by_geometry, work.terms, mother)
        _total(mother, block.mothers, tables, by_geometry, by_mother[block.start :], by_block[number])
        by_block[number, -1] = by_if_stopped if block.sterilised else -by_if_stopped


@inner
def _total(
    mother: Record,
    size: int,
    tables: np.ndarray,
    by_geometry: np.ndarray,
    by_mother: np.ndarray,
    totals: np.ndarray,
) -> None:
    """The block's weighted value, and its gradient carried from the geometry to the parameters."""
    total = 0.0
    for i in range(size):
        by_mother[i] = mother.value[i]
        total += mother.weight[i] * mother.value[i]
    totals[0] = total
    for parameter in range(1, len(tables)):
        total = 0.0
        for row in range(len(by_geometry)):
            for column in range(5):
                total += by_geometry[row, column] * tables[parameter, row, column]
        totals[parameter] = total
