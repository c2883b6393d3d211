"""Building blocks of the compiled likelihood kernels."""

from bayes_fertility.numerics.compiling import floats, inline, inner, jit
from bayes_fertility.numerics.elementary import exp, log
from bayes_fertility.numerics.links import (
    log_normal_cdf,
    logistic_parts,
    normal_cdf,
    normal_parts,
    normal_pdf,
)
from bayes_fertility.numerics.processes import in_processes
from bayes_fertility.numerics.quadrature import gauss_hermite
from bayes_fertility.numerics.thinning import evenly
from bayes_fertility.numerics.threads import in_threads

__all__ = [
    "evenly",
    "exp",
    "floats",
    "gauss_hermite",
    "in_processes",
    "in_threads",
    "inline",
    "inner",
    "jit",
    "log",
    "log_normal_cdf",
    "logistic_parts",
    "normal_cdf",
    "normal_parts",
    "normal_pdf",
]
