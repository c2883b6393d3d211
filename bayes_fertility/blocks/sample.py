"""A spec's rows and design matrices, ready to be used in a PyMC model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.blocks.priors import Priors
from bayes_fertility.blocks.standardising import ClusterApproximation
from bayes_fertility.errors import SpecError, suggest
from bayes_fertility.families.base import Kernel, Problem
from bayes_fertility.families.likelihood import Likelihood, ParameterLayout
from bayes_fertility.histories import Data
from bayes_fertility.spec import Spec
from bayes_fertility.spec.formula import level_name
from bayes_fertility.spec.parameters import Key

MOTHER_DIM, CLUSTER_DIM, FACTOR_DIM = "mother_id", "cluster_id", "factor"


@dataclass(frozen=True)
class Tuning:
    """The numerical settings of a model. They leave its posterior as it is, if the quadrature holds."""

    kernel: Kernel
    steps: tuple[int, ...] = ()  # which of `Kernel.finer` lead to it from the problem's kernel
    clusters: ClusterApproximation | None = None
    threads: int = 1


@dataclass(frozen=True)
class DesignMatrix:
    """One equation's covariates, with a row for each term of its likelihood.

    ``matrix @ coefficients`` is the linear predictor, and ``np.asarray(matrix)`` the dense matrix.
    """

    sample: "Sample"
    equation: str

    @property
    def terms(self) -> tuple[str, ...]:
        return self.sample.problem.equations[self.equation].design.terms

    def __matmul__(self, coefficients: Any) -> Any:
        from bayes_fertility.blocks.ops import DesignProduct, vector_of

        design = self.sample.problem.equations[self.equation].design
        given = vector_of(coefficients, len(design.terms), f"the coefficients of {self.equation}")
        return DesignProduct(design)(self.sample.mark("coefficients", self.equation, given))

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return self.sample.problem.equations[self.equation].design.dense()


@dataclass(eq=False, repr=False)
class Sample:
    """The rows that a spec fits, as `bayes_fertility.prepare` returns them.

    Attributes
    ----------
    x : dict
        Each equation's design matrix: ``sample.x["interval"] @ coefficients`` is its linear predictor.
    coords : dict
        Labels for `pm.Model`: ``EQUATION_term``, ``mother_id``, ``cluster_id``, ``factor`` and others.
    mothers : pandas.DataFrame
        A row for each mother, in the order of ``mother_id``, with her covariates.
    mother_index, cluster_index : dict
        By equation, the position of each row's mother in ``mother_id``, and of its cluster in ``cluster_id``.
    spec : Spec
        The spec, less any terms that the data can't give.
    """

    likelihood: Likelihood
    priors: Priors
    data: Data  # as it was given
    conditional: bool  # whether each mother's random effects are sampled, and not integrated out
    find_start: Callable[[Likelihood], np.ndarray]
    tune: Callable[["Sample"], Tuning]
    # The spec's own priors that a block has used. A model may have defined other parameters its own way.
    priors_used: set[Key] = field(default_factory=set)

    def __repr__(self) -> str:
        counts = ", ".join(f"{n:,} {name.replace('_', ' ')}" for name, n in self.problem.counts.items())
        return f"<Sample for {self.spec.label} from {self.data.source}: {counts}>"

    @property
    def problem(self) -> Problem:
        return self.likelihood.problem

    @property
    def layout(self) -> ParameterLayout:
        return self.likelihood.layout

    @property
    def spec(self) -> Spec:
        return self.problem.spec

    @cached_property
    def start(self) -> np.ndarray:
        """A parameter vector near the maximum of the likelihood."""
        return self.find_start(self.likelihood)

    @cached_property
    def tuning(self) -> Tuning:
        """Found by a short pilot run, when PyTensor first compiles the likelihood. `fit` finds its own."""
        return self.tune(self)

    @cached_property
    def x(self) -> dict[str, DesignMatrix]:
        return {name: DesignMatrix(self, name) for name in self.problem.equations}

    @cached_property
    def mothers(self) -> pd.DataFrame:
        mothers = self.problem.data.mothers().set_index("mother")
        return mothers.loc[self.problem.mothers["mother"]].reset_index()

    @cached_property
    def mother_index(self) -> dict[str, np.ndarray]:
        return {name: equation.mother for name, equation in self.problem.equations.items()}

    @cached_property
    def cluster_index(self) -> dict[str, np.ndarray]:
        cluster = self.likelihood.cluster
        return {name: cluster[rows] for name, rows in self.mother_index.items() if len(cluster)}

    @cached_property
    def scalars(self) -> dict[str, list[Key]]:
        """By name, the keys of a parameter such as `sigma`, or of `sigma[2]` and `sigma[3]`."""
        named: dict[str, list[Key]] = {}
        for scalar in self.problem.scalars:
            named.setdefault(scalar.term.partition("[")[0], []).append((scalar.equation, scalar.term))
        return named

    @cached_property
    def coords(self) -> dict[str, list[str]]:
        effects = self.problem.effects
        coords = {f"{name}_term": list(matrix.terms) for name, matrix in self.x.items()}
        coords |= {f"{level}_term": effects.terms for level in self.layout.levels}
        for name, keys in self.scalars.items():
            if dim := self.dims(name):
                coords[dim] = [term[len(name) + 1 : -1] for _, term in keys]
        coords[MOTHER_DIM] = [level_name(label) for label in self.problem.mothers["mother"]]
        coords[CLUSTER_DIM] = [level_name(label) for label in self.likelihood.cluster_labels]
        coords |= {FACTOR_DIM: list(effects.equations), "effect": list(effects.rows)}
        return {name: labels for name, labels in coords.items() if labels}

    def has(self, name: str) -> bool:
        """Whether this variant, on these data, has a part of the model.

        Parameters
        ----------
        name : str
            An equation, a level of random effects or a parameter.
        """
        theta = self.layout.theta[1:] if self.layout.theta else ()
        return name in {*self.x, *self.layout.levels, *self.scalars, *theta}

    def dims(self, name: str) -> str | None:
        """The dimension of a parameter that the spec lets differ between groups, or else None.

        Parameters
        ----------
        name : str
            A parameter such as ``"sigma"``, which ``shape_by`` gives a value for each group.
        """
        grouped = any("[" in term for _, term in self.scalars.get(name, []))
        return f"{name}_group" if grouped else None

    def require_equation(self, name: str) -> None:
        if name not in self.x:
            raise SpecError(f'{self.spec.label} has no equation "{name}"; {suggest(name, self.x)}')

    def mark(self, role: str, name: str, variable: Any) -> Any:
        """``variable``, labelled in the graph so that `fit` can find it in any copy of the model."""
        from bayes_fertility.blocks.ops import Mark

        return Mark(self, role, name)(variable)
