"""Building blocks of the compiled likelihood kernels."""

from bayes_fertility.numerics.compiling import floats, inner, jit, jitable, ordered_jit
from bayes_fertility.numerics.elementary import (
    exp,
    log,
    log_normal_cdf,
    logistic_parts,
    normal_cdf,
    normal_parts,
    normal_pdf,
)
from bayes_fertility.numerics.parallel import in_processes, in_shares, in_threads
from bayes_fertility.numerics.placement import place_nodes
from bayes_fertility.numerics.points import describe_sizes, evenly, finer_sizes, gauss_hermite

__all__ = [
    "describe_sizes",
    "evenly",
    "exp",
    "finer_sizes",
    "floats",
    "gauss_hermite",
    "in_processes",
    "in_threads",
    "ordered_jit",
    "inner",
    "jit",
    "jitable",
    "in_shares",
    "log",
    "log_normal_cdf",
    "logistic_parts",
    "normal_cdf",
    "normal_parts",
    "normal_pdf",
    "place_nodes",
]
