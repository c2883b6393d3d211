"""The marginal log-likelihood of the `duration` family, with the mother's random effects integrated out."""

from dataclasses import dataclass, replace
from functools import cache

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
from bayes_fertility.numerics import describe_sizes, finer_sizes, floats, gauss_hermite, in_threads

NODES = (5, 7, 11, 17, 27, 45)
_BLOCK = 256  # spells; a block's tables then stay in the fastest cache


@cache
def _rule(size: int) -> np.ndarray:
    nodes, weights = gauss_hermite(size)
    order = np.argsort(np.abs(nodes), kind="stable")
    return np.array([nodes[order], np.log(weights[order])])


@dataclass(frozen=True)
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

    def __call__(self, inputs: Inputs, threads: int = 1) -> Outputs:
        distribution, frailty, stopping = self.codes
        weibull = distribution == EXTREME
        scalars = np.reshape(inputs.scalars, (1 if frailty == NO_FRAILTY else 2, -1))
        shapes = np.ones((3, scalars.shape[1]))
        shapes[POWER if weibull else SCALE] = scalars[0] if weibull else 1 / scalars[0]
        shapes[FRAILTY] = scalars[-1]
        eta, weights = floats(inputs.eta["interval"]), floats(inputs.weights)
        logit = floats(inputs.eta["stopping"]) if stopping else np.empty(0)
        loading, two = float(inputs.loadings[0, 0]), len(inputs.loadings) == 2
        stop_loadings = np.array(inputs.loadings[1], dtype=float) if two else np.zeros(2)
        sizes = (*self.nodes, 1, 1)
        rules = _rule(sizes[0]), _rule(sizes[1])

        points, pieces, jacobian = read_clock(self.clock, eta, logit, shapes, loading, len(weights))
        per_mother, slopes = np.empty(len(weights)), np.empty((6, len(self.owner)))
        arguments = (self.owner, points, rules, stop_loadings, weights, per_mother, slopes)
        shares = np.array_split(self.blocks, threads) if threads > 1 else [self.blocks]
        in_threads(lambda blocks: integrate_blocks(self.codes, blocks, *arguments), shares, threads)
        per_mother += jacobian + self.log_widths

        d_eta, d_logit = np.zeros(len(eta)), np.zeros(len(logit))
        d_loadings = np.zeros(np.shape(inputs.loadings))
        d_shapes, d_loadings[0, 0] = pull_back(
            self.clock, points, pieces, slopes, shapes, loading, weights, d_eta, d_logit
        )
        if two:
            d_loadings[1] = slopes[GRAD_STOP_X].sum(), slopes[GRAD_STOP_Y].sum()
        d_shape = d_shapes[POWER] if weibull else -d_shapes[SCALE] * shapes[SCALE] ** 2
        return Outputs(
            value=float(weights @ per_mother),
            per_mother=per_mother,
            eta={"interval": d_eta, "stopping": d_logit} if stopping else {"interval": d_eta},
            scalars=np.concatenate([d_shape, d_shapes[FRAILTY]][: len(scalars)]),
            loadings=d_loadings,
        )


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
