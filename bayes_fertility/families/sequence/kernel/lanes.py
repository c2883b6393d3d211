"""The kernel's working memory, and the loops that all its stages share.

Every array has one lane per mother of a block. Fields of one record lie at distances that the compiler
knows, so it can vectorise a loop over them without checking for overlaps. A product of probabilities is held
as ``mantissa * exp(exponent)``, and so never underflows.
"""

from typing import Any

import numpy as np

from bayes_fertility.families.sequence.kernel.layout import LANES
from bayes_fertility.numerics import exp, inner, jit, logistic_parts, normal_parts, ordered_jit

Record = Any
CERTAIN = 1e6  # the argument of a term that is absent: its probability is 1
FLOOR = 1e-100  # added to a probability that enters a sum; it takes over 21 standard deviations out


def record(*names: str) -> np.dtype:
    return np.dtype([(name, np.float64, (LANES,)) for name in names], align=True)


# One row of an equation. At a node, its probability is cdf(sign * (centre + the node's offset)).
TERM = record("eta", "sign", "centre", "below", "above", "gradient")
NODE = record(
    *("exponent", "mantissa"),  # its product
    "share",  # the weighted gradient with respect to the log of that
    *(
        "outlasts",
        "grad_first",
        "grad_open",
        "grad_correlation",
    ),  # the open interval's survival, and its derivatives
    *(
        "goes_on",
        "stops",
        "grad_last",
    ),  # at a fine node: the product times F and 1 - F, and a derivative by F's argument
)
MOTHER = record("weight", "value", "residual", "squares", "exact", "grad_residual", "top", "total", "mean")


@jit
def scratch(rows: int) -> np.ndarray:
    """Room for ``rows`` rows of lanes, starting on a cache line: a vector across two lines is slow."""
    room = np.empty(rows * LANES + 8)
    skip = (8 - (np.int64(room.ctypes.data) >> 3)) & 7
    return room[skip : skip + rows * LANES]


@inner
def start(node: Record, log_weight: float, lanes: int) -> None:
    for i in range(lanes):
        node.exponent[i] = log_weight
        node.mantissa[i] = 1.0


@inner
def multiply_probit(node: Record, term: Record, offset: float, slopes: np.ndarray, lanes: int) -> None:
    """Multiply the node by the term's probability, and keep the slope of its log."""
    for i in range(lanes):
        _multiply(node, term, slopes, i, normal_parts(term.sign[i] * (term.centre[i] + offset)))


@inner
def multiply_logit(node: Record, term: Record, offset: float, slopes: np.ndarray, lanes: int) -> None:
    for i in range(lanes):
        _multiply(node, term, slopes, i, logistic_parts(term.sign[i] * (term.centre[i] + offset)))


@ordered_jit
def _multiply(
    node: Record, term: Record, slopes: np.ndarray, i: int, parts: tuple[float, float, float]
) -> None:
    node.exponent[i] += parts[0]
    node.mantissa[i] *= parts[1]
    slopes[i] = term.sign[i] * parts[2]


@inner
def pull_back(node: Record, term: Record, slopes: np.ndarray, lanes: int) -> float:
    """Add the node's part of the term's gradient, and return the gradient with respect to the offset."""
    total = 0.0
    for i in range(lanes):
        part = node.share[i] * slopes[i]
        term.gradient[i] += part
        total += part
    return total


@inner
def rescale(nodes: np.ndarray, count: int, mother: Record, lanes: int) -> None:
    """Move each mother's greatest exponent into her value, and the rest into the mantissas."""
    for i in range(lanes):
        mother.top[i] = -np.inf
    for k in range(count):
        node = nodes[k]
        for i in range(lanes):
            mother.top[i] = node.exponent[i] if node.exponent[i] > mother.top[i] else mother.top[i]
    for k in range(count):
        node = nodes[k]
        for i in range(lanes):
            node.mantissa[i] *= exp(node.exponent[i] - mother.top[i])
    for i in range(lanes):
        mother.value[i] += mother.top[i]
