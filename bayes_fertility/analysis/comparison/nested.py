"""The likelihood-ratio test of one maximum-likelihood fit against a larger one."""

from typing import NamedTuple

from scipy.stats import chi2

from bayes_fertility.inference.fits import Fit
from bayes_fertility.spec.parameters import Key, support


class LikelihoodRatio(NamedTuple):
    statistic: float
    freedom: int
    p: float


def added_parameters(full: Fit, restricted: Fit) -> list[Key]:
    """Those that ``full`` adds. None unless it has every parameter of ``restricted``."""
    ours, theirs = (
        list(zip(f.summary["equation"], f.summary["term"], strict=True)) for f in (full, restricted)
    )
    return [key for key in ours if key not in theirs] if set(theirs) <= set(ours) else []


def likelihood_ratio(full: Fit, restricted: Fit) -> LikelihoodRatio:
    """Twice the gain in log-likelihood, against a chi-square with a degree for each further parameter.

    If that is a single variance or sd, zero is the edge of its range, and the p-value is half the
    chi-square's, as in Stata's `chibar2(01)`. For several of them it is too large.
    """
    statistic = 2 * (full.run["log_likelihood"] - restricted.run["log_likelihood"])
    freedom = full.run["parameters"] - restricted.run["parameters"]
    added = added_parameters(full, restricted)
    at_edge = len(added) == 1 and support(added[0][1])[0] == 0 and statistic > 0
    return LikelihoodRatio(statistic, freedom, float(chi2.sf(statistic, freedom)) / (2 if at_edge else 1))
