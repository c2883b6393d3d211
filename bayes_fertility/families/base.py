"""What a family hands to inference, and what it offers to simulation.

A family turns a spec and data into a `Problem`: design matrices, a few scalar parameters, and a kernel
that gives the log-likelihood from linear predictors. Priors, whitening, cluster effects, the PyMC model,
NUTS and maximum likelihood are written once, for every `Problem`.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np
import pandas as pd

from bayes_fertility.families.added import AddedTerms
from bayes_fertility.spec import Prior, Spec
from bayes_fertility.spec.design import Design
from bayes_fertility.spec.parameters import EffectStructure, Key

if TYPE_CHECKING:
    from bayes_fertility.histories import Data

Method = Literal["nuts", "ml"]


@dataclass(frozen=True)
class Equation:
    """A linear predictor, with one row per term of the likelihood, in the order that the kernel wants."""

    design: Design
    mother: np.ndarray  # each row's mother, as a position in `Problem.mothers`
    intercept: float = 0.0  # centre of the default prior, and the start, of the mean predictor
    prior_sd: float = 1.0  # a large whitened coefficient; the mean predictor's prior sd is 2.5 times it
    spread: float = 2.0  # the predictor's sd between rows, under the default prior of all its terms together
    effect_sd: float = 1.0  # scale of the default half-normal prior on its mother and cluster sds
    # Variance of a binary equation's error (probit 1, logit pi^2 / 3). Such an equation is sampled on
    # the scale averaged over mothers.
    error_variance: float | None = None
    # Parameters of its priors that are reported under it. Each is the model's variable `EQUATION.TERM`.
    hyperparameters: tuple[str, ...] = ()


@dataclass(frozen=True)
class Scalar:
    """A parameter that is neither a coefficient nor part of the effects, reported under an equation."""

    equation: str
    term: str
    support: Literal["real", "positive", "unit"]
    prior: Prior
    start: float
    # Its equation's coefficients are the ones that carry the default prior, plus `drift` times this value.
    drift: np.ndarray | None = None


@dataclass(frozen=True)
class Inputs:
    """The arguments of a kernel."""

    eta: Mapping[str, np.ndarray]  # by equation: covariates and cluster effects, no mother effect
    scalars: np.ndarray  # in the order of `Problem.scalars`
    # Mother effects are `loadings @ standard normal factors`: one row per `effects.rows`, one column per
    # `effects.equations`, lower triangular. Any entry may be negative or zero; all are zero when the spec
    # has no mother effects.
    loadings: np.ndarray
    weights: np.ndarray  # per mother


@dataclass(frozen=True)
class Outputs:
    """The weighted log-likelihood, and its gradient with respect to each of the `Inputs`."""

    value: float
    # The derivative of `value` with respect to each mother's weight. Wherever mothers are independent,
    # that is her own unweighted log-likelihood, with her effects integrated out.
    per_mother: np.ndarray
    eta: Mapping[str, np.ndarray]
    scalars: np.ndarray
    loadings: np.ndarray

    @classmethod
    def of(cls, inputs: Inputs, names: Iterable[str], found: tuple) -> Outputs:
        """From what `Kernel.compiled` returns."""
        per_mother, eta, scalars, loadings = found
        value = float(inputs.weights @ per_mother)
        return cls(value, per_mother, dict(zip(names, eta, strict=True)), scalars, loadings)


class Kernel(Protocol):
    """The marginal log-likelihood. Several threads call it at once, so it keeps no scratch state."""

    @property
    def rule(self) -> str:
        """Its quadrature in a few words, such as "5 x 7 nodes"; "exact" if it has none."""

    @property
    def compiled(self) -> tuple[Callable[..., tuple], Any]:
        """A function that numba can call, and its first argument.

        The others are a tuple of predictors in the order of the equations, the scalars, the loadings, the
        weights and a number of threads. It returns `per_mother`, then the three kinds of gradient.
        """

    def __call__(self, inputs: Inputs, threads: int = 1) -> Outputs: ...

    def finer(self) -> tuple[Kernel, ...]:
        """The same likelihood with one step more accuracy, one kernel per direction, the cheapest first.

        Empty when it is exact or at its finest. Inference starts from a coarse quadrature and takes the steps
        that the posterior needs.
        """


def refined(kernel: Kernel, steps: Sequence[int]) -> Kernel:
    for step in steps:
        kernel = kernel.finer()[step]
    return kernel


@dataclass(frozen=True)
class Problem:
    """A spec applied to data."""

    spec: Spec
    data: Data  # the rows that are fitted, carrying the notices and the counts of what was excluded
    # One row per mother, in the kernel's order: `mother`, and `cluster`, `stratum`, `weight` if known.
    mothers: pd.DataFrame
    equations: Mapping[str, Equation]
    scalars: tuple[Scalar, ...]
    effects: EffectStructure
    kernel: Kernel
    outcomes: Any  # in the form that the family's distribution reads
    counts: Mapping[str, int]  # `mothers`, `births`, and whatever else sizes the sample
    # True if the kernel can't integrate mothers out, so that the model samples their random effects.
    samples_mothers: bool = False
    clustered_errors: bool = False  # maximum likelihood reports errors clustered by mother

    def offsets(self, added: AddedTerms) -> Iterator[dict[str, np.ndarray]]:
        """For each draw of ``added``, the terms by equation and row. Without terms it never ends."""
        if not added:
            return repeat({})
        women = self.data.mothers().set_index("mother", drop=False).loc[self.mothers["mother"]]
        rows = [self.equations[name].mother for name in added.terms]
        return (
            {name: own[mother] for name, own, mother in zip(added.terms, draw, rows, strict=True)}
            for draw in zip(*(term.at(women) for term in added.terms.values()), strict=True)
        )


@dataclass(frozen=True)
class Derived:
    """What follows from a fit and needs its data. It is saved with the fit, so it holds no survey rows."""

    # Values over the draws (or one value), matched to published figures by key, as parameters are.
    quantities: Mapping[Key, np.ndarray] = field(default_factory=dict)
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # each is written as NAME.csv
    notices: tuple[str, ...] = ()
    # The quantities, tables and notices that rest on the predictors, and are wrong if a model changes these.
    predicted: Collection[Key | str] = ()
