"""When a maximum-likelihood estimate is no estimate. Its normal approximation then describes nothing."""

import re
from collections.abc import Iterable

import pandas as pd

from bayes_fertility.spec.parameters import LEVELS, Key

# Random effects act on a log, logit or probit. At an sd of 10, most women's chances are near 0 or 1, and
# the likelihood has all but reached its limit. `theta` is the ratio of two such effects.
LIMIT = 10.0
_OLD_FLAT = "The likelihood is flat in "
_OLD_QUADRATURE = "The quadrature errs by about "


def past_the_limit(point: pd.Series) -> list[Key]:
    return [
        (equation, term)
        for (equation, term), value in point.items()
        if (term == "theta" or (equation in LEVELS and term.startswith("sd("))) and not abs(value) <= LIMIT
    ]


def stretched_by_loadings(keys: list[Key]) -> list[Key]:
    """The coefficients of an equation whose loadings are among ``keys``.

    They grow with those loadings, so the likelihood is flat in both. But the loadings have bounds.
    """
    return [key for key in keys if any(term.startswith(f"loading({key[0]},") for _, term in keys)]


def faults_of_an_old_fit(point: pd.Series, notices: Iterable[str]) -> list[str]:
    """Release 0.1.0 called these converged, and kept at most a notice of them."""
    faults = [f"{': '.join(key)} has run away, to {point[key]:.3g}." for key in past_the_limit(point)]
    finite = stretched_by_loadings(list(point.index))
    coefficients = [
        ": ".join(key)
        for key in point.index
        if key[0] not in LEVELS and key not in finite and not re.match("frailty_variance|kappa|theta", key[1])
    ]
    for text in notices:
        if text.startswith(_OLD_QUADRATURE):
            faults.append(text)
        elif text.startswith(_OLD_FLAT) and (flat := [name for name in coefficients if f" {name}" in text]):
            faults.append(f"The data give no finite estimate of {'; '.join(flat)}.")
    return faults
