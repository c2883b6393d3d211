"""The marginal log-likelihood of the `duration` family, with the mother's random effects integrated out."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from bayes_fertility.families.base import Inputs, Method, Outputs
from bayes_fertility.families.duration.kernel.clock import (
    FRAILTY,
    POWER,
    SCALE,
    SpellClock,
    pull_back,
    read_clock,
)
from bayes_fertility.families.duration.kernel.hazards import DISTRIBUTIONS, EXTREME, FRAILTIES, NO_FRAILTY
from bayes_fertility.families.duration.kernel.integrate import GRAD_STOP_X, GRAD_STOP_Y, integrate_blocks
from bayes_fertility.families.duration.parts.timeline import Timeline
from bayes_fertility.families.duration.spec import DurationSpec
from bayes_fertility.numerics import describe_sizes, finer_sizes, floats, gauss_hermite, in_shares, jitable

NODES = (5, 7, 11, 17, 27, 45)
_BLOCK = 256  # spells; a block's tables then stay in the fastest cache


@cache
def _rule(size: int) -> np.ndarray:
    nodes, weights = gauss_hermite(size)
    order = np.argsort(np.abs(nodes), kind="stable")
    return np.array([nodes[order], np.log(weights[order])])


class Arranged(NamedTuple):
    """A `DurationKernel`, as numba can take it."""

    codes: tuple[int, int, bool]
    clock: SpellClock
    blocks: np.ndarray
    owner: np.ndarray
    log_widths: np.ndarray
    rules: tuple[np.ndarray, np.ndarray]


@jitable
def _integrate_share(part: int, parts: int, data: Arranged, arguments: tuple) -> None:
    first, end = len(data.blocks) * part // parts, len(data.blocks) * (part + 1) // parts
    integrate_blocks(data.codes, data.blocks[first:end], data.owner, *arguments)


@jitable
def _with_stopping(
    data: Arranged, eta: tuple, scalars: np.ndarray, loadings: np.ndarray, weights: np.ndarray, threads: int
) -> tuple:
    weibull = data.codes[0] == EXTREME
    groups = len(scalars) if data.codes[1] == NO_FRAILTY else len(scalars) // 2
    shapes = np.ones((3, groups))
    shapes[POWER if weibull else SCALE] = scalars[:groups] if weibull else 1 / scalars[:groups]
    shapes[FRAILTY] = scalars[-groups:]
    loading, two = float(loadings[0, 0]), len(loadings) == 2
    stop_loadings = loadings[1].copy() if two else np.zeros(2)

    points, pieces, jacobian = read_clock(data.clock, eta[0], eta[1], shapes, loading, len(weights))
    per_mother, slopes = np.empty(len(weights)), np.empty((6, len(data.owner)))
    arguments = (points, data.rules, stop_loadings, weights, per_mother, slopes)
    in_shares(_integrate_share, threads, (data, arguments))
    per_mother += jacobian + data.log_widths

    grad_eta, grad_loadings = (np.zeros(len(eta[0])), np.zeros(len(eta[1]))), np.zeros(loadings.shape)
    grad_shapes, grad_loadings[0, 0] = pull_back(
        data.clock, points, pieces, slopes, shapes, loading, weights, grad_eta[0], grad_eta[1]
    )
    if two:
        grad_loadings[1, 0], grad_loadings[1, 1] = slopes[GRAD_STOP_X].sum(), slopes[GRAD_STOP_Y].sum()
    grad_shape = grad_shapes[POWER] if weibull else -grad_shapes[SCALE] * shapes[SCALE] ** 2
    return (
        per_mother,
        grad_eta,
        np.concatenate((grad_shape, grad_shapes[FRAILTY]))[: len(scalars)],
        grad_loadings,
    )


@jitable
def _without_stopping(
    data: Arranged, eta: tuple, scalars: np.ndarray, loadings: np.ndarray, weights: np.ndarray, threads: int
) -> tuple:
    found = _with_stopping(data, (eta[0], np.empty(0)), scalars, loadings, weights, threads)
    return found[0], found[1][:1], found[2], found[3]


@dataclass(frozen=True, eq=False)
class DurationKernel:
    codes: tuple[int, int, bool]  # the distribution, the frailty, and whether there is a stopping equation
    clock: SpellClock
    blocks: np.ndarray
    owner: np.ndarray
    log_widths: np.ndarray  # by mother
    nodes: tuple[int, ...]  # for each of her factors; none without mother effects

    @property
    def rule(self) -> str:
        return describe_sizes(self.nodes, ", placed per mother")

    def finer(self) -> tuple["DurationKernel", ...]:
        return tuple(replace(self, nodes=nodes) for nodes in finer_sizes(self.nodes, (NODES, NODES)))

    @cached_property
    def compiled(self) -> tuple[Callable[..., tuple], Arranged]:
        sizes = (*self.nodes, 1, 1)
        rules = _rule(sizes[0]), _rule(sizes[1])
        data = Arranged(self.codes, self.clock, self.blocks, self.owner, self.log_widths, rules)
        return _with_stopping if self.codes[2] else _without_stopping, data

    def __call__(self, inputs: Inputs, threads: int = 1) -> Outputs:
        (evaluate, data), names = self.compiled, ("interval", "stopping")[: 1 + self.codes[2]]
        eta = tuple(floats(inputs.eta[name]) for name in names)
        given = (floats(values) for values in (inputs.scalars, inputs.loadings, inputs.weights))
        return Outputs.of(inputs, names, evaluate(data, eta, *given, threads))


def build_kernel(spec: DurationSpec, timeline: Timeline, method: Method = "nuts") -> DurationKernel:
    """Lay the spells out in blocks of whole mothers, and within a block by their kind."""
    mother, spells = timeline.mother, np.arange(len(timeline.mother))
    counts = np.bincount(mother)
    block_of = np.unique((np.cumsum(counts) - counts) // _BLOCK, return_inverse=True)[1]
    spell = np.concatenate([spells, spells[timeline.windowed]])
    kind = np.full(len(spell), 3)
    kind[spells] = np.select([timeline.exact, ~timeline.closed], [0, 1], 2)
    key = 4 * block_of[mother[spell]] + kind
    order = np.argsort(key, kind="stable")
    spell, kind = spell[order], kind[order]

    ends = np.bincount(key, minlength=4 * block_of[-1] + 4).reshape(-1, 4).cumsum(axis=1)
    first = np.searchsorted(block_of, np.arange(len(ends) + 1))
    blocks = np.column_stack([first[:-1], first[1:], np.cumsum(ends[:, 3]) - ends[:, 3], ends])
    size = NODES[2 if method == "ml" else 0]  # an optimiser needs the value and the gradient to agree closely
    return DurationKernel(
        codes=(DISTRIBUTIONS[spec.distribution], FRAILTIES[spec.frailty], "stopping" in spec.equations),
        clock=_clock(spec, timeline, spell, kind),
        blocks=np.ascontiguousarray(blocks, dtype=np.int64),
        owner=(mother - first[block_of[mother]])[spell].astype(np.uint32),
        log_widths=np.bincount(mother, timeline.log_width),
        nodes=(size,) * len(spec.effect_structure.equations) if spec.effects.mother else (),
    )


def _clock(spec: DurationSpec, timeline: Timeline, spell: np.ndarray, kind: np.ndarray) -> SpellClock:
    time = np.where(kind == 3, timeline.upper[spell], timeline.lower[spell])
    edges = np.minimum(timeline.edges[spell], time[:, None])
    used = edges[:, 1:] > edges[:, :-1]
    starts = edges[:, :-1][used]
    return SpellClock(
        sign=1.0 if spec.distribution == "weibull" else -1.0,
        first=np.concatenate([[0], np.cumsum(used.sum(axis=1))]).astype(np.uint32),
        spell=spell.astype(np.uint32),
        mother=timeline.mother[spell].astype(np.uint32),
        group=timeline.group[spell].astype(np.uint32),
        exact=kind == 0,
        row=timeline.rows[spell][used].astype(np.uint32),
        log_end=np.log(edges[:, 1:][used]),
        log_start=np.log(np.where(starts > 0, starts, 1.0)),
    )
