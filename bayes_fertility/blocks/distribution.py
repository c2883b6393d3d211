"""What the families' PyMC distributions share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.exceptions import NotConstantValueError
from pymc.pytensorf import constant_fold

from bayes_fertility.blocks.effects import MotherEffects
from bayes_fertility.blocks.ops import LogLikelihood, rows_of, vector_of
from bayes_fertility.blocks.sample import FACTOR_DIM, MOTHER_DIM, Sample
from bayes_fertility.errors import InputError, SpecError
from bayes_fertility.families.base import Kernel, Problem

Tensors = Mapping[str, Any]
ABSENT = -1  # fills the cells of a value that a mother doesn't have


@dataclass(frozen=True)
class Arguments:
    """A distribution's arguments, checked against the sample and marked for `fit`."""

    eta: dict[str, Any]  # by equation, in the problem's order
    scalars: Any  # a vector, in the order of `Problem.scalars`
    loadings: Any
    has_mothers: bool = True

    @classmethod
    def of(cls, sample: Sample, predictors: Tensors, scalars: Tensors, mother: Any) -> "Arguments":
        if not isinstance(sample, Sample):
            raise InputError("The outcomes must be a sample from `prepare`: write observed=sample.")
        given = {name: value for name, value in {**predictors, **scalars}.items() if value is not None}
        wanted = [*sample.x, *sample.scalars]
        problems = [f"it needs `{name}`" for name in wanted if name not in given]
        problems += [
            f'it has no `{name}` on these data; pass None unless sample.has("{name}")'
            for name in given
            if name not in wanted
        ]
        if problems:
            raise SpecError.listing(sample.spec.label, problems)
        eta = {
            name: sample.mark(
                "predictor", name, vector_of(given[name], len(rows), f"the predictor of {name}")
            )
            for name, rows in sample.mother_index.items()
        }
        parts = [vector_of(given[name], len(keys), name) for name, keys in sample.scalars.items()]
        joined = sample.mark("scalars", "", pt.concatenate(parts)) if parts else pt.zeros(0)
        if mother is not None and not isinstance(mother, MotherEffects):
            if not sample.has("mother"):
                raise SpecError(f"{sample.spec.label} has no mother effects. Switch them on, or pass None.")
            mother = MotherEffects("mother", sample, cholesky=mother)
        if mother is None or not mother.present:
            return cls(eta, joined, pt.zeros(sample.layout.shape), False)
        return cls(eta, joined, sample.mark("mothers", "", mother.loadings))

    def given(self, problem: Problem, effects: Any) -> dict[str, Any]:
        """The predictors with each mother's ``effects`` (equations with effects, mothers) added."""
        rows = problem.effects.rows
        return {
            name: eta + rows_of(effects[rows.index(name)], problem.equations[name].mother)
            if name in rows
            else eta
            for name, eta in self.eta.items()
        }

    def by_term(self, problem: Problem) -> dict[str, Any]:
        return {scalar.term: self.scalars[j] for j, scalar in enumerate(problem.scalars)}

    def sampled(self, sample: Sample) -> dict[str, Any]:
        """The predictors, with a random variable for each mother's effects added to the model and to them."""
        if not self.has_mothers:
            return self.eta
        return self.given(
            sample.problem, pt.dot(self.loadings, pm.Normal("mother_z", dims=(FACTOR_DIM, MOTHER_DIM)))
        )


@dataclass(frozen=True)
class Rearranged:
    """A kernel for other outcomes than the observed ones, and how its rows follow from the sample's."""

    kernel: Kernel
    rows: Mapping[str, np.ndarray] | None = None  # by equation; `ABSENT` is a row that is certain
    mothers: np.ndarray | None = None  # each mother's position in that kernel


class PerMother(pm.CustomDist):
    """The outcomes of each mother, with her random effects integrated out.

    A subclass says how its arguments are named, how outcomes are laid out with a row for each mother, how
    they are drawn given her effects, and what they are in the conditional formulation.
    """

    CERTAIN: ClassVar[float] = 1e3  # the predictor of a row that has probability 1

    def __new__(cls, name: str, *arguments: Any, observed: Sample, **named: Any) -> Any:
        given, problem = Arguments.of(observed, *cls.arguments(*arguments, **named)), observed.problem
        if observed.conditional:
            names = cls.conditional(name, problem, given.sampled(observed), given.by_term(problem))
            return [pm.modelcontext(None)[each] for each in names]
        values, coords = cls.values(problem)
        pm.modelcontext(None).add_coords({f"{name}_{dim}": labels for dim, labels in coords.items()})
        dims = (MOTHER_DIM, *(f"{name}_{dim}" for dim in coords))
        parameters, options = cls._custom(observed, given, values)
        variable = pm.CustomDist(name, *parameters, **options, observed=values, dims=dims)
        variable.owner.op.outcomes = values
        return variable

    @classmethod
    def dist(cls, *arguments: Any, sample: Sample, **named: Any) -> Any:
        """The same distribution outside a model, for `pm.logp` and `pm.draw`."""
        given = Arguments.of(sample, *cls.arguments(*arguments, **named))
        parameters, options = cls._custom(sample, given, cls.values(sample.problem)[0])
        return pm.CustomDist.dist(*parameters, **options)

    @staticmethod
    def arguments(*arguments: Any, **named: Any) -> tuple[Tensors, Tensors, Any]:
        """The predictors by equation, the scalars by name, and the mothers' effects."""
        raise NotImplementedError

    @staticmethod
    def values(problem: Problem) -> tuple[np.ndarray, dict[str, Any]]:
        """The observed outcomes, and the labels of their dimensions after the first."""
        raise NotImplementedError

    @staticmethod
    def draw(problem: Problem, eta: Tensors, scalars: Tensors) -> Any:
        """New outcomes, from predictors that include the mothers' effects."""
        raise NotImplementedError

    @staticmethod
    def rearranged(problem: Problem, values: np.ndarray) -> Rearranged:
        raise NotImplementedError

    @staticmethod
    def conditional(name: str, problem: Problem, eta: Tensors, scalars: Tensors) -> dict[str, np.ndarray]:
        """Add ordinary observed variables to the model, from predictors that include the mothers' effects.

        Returns the mother of each entry of their logps, by name.
        """
        raise NotImplementedError

    @classmethod
    def _custom(cls, sample: Sample, given: Arguments, observed: np.ndarray) -> tuple[list, dict[str, Any]]:
        problem, (_, factors) = sample.problem, sample.layout.shape

        def draw(*parameters: Any) -> Any:
            *eta, scalars, loadings, _ = parameters
            own = Arguments(dict(zip(problem.equations, eta, strict=True)), scalars, loadings)
            effects = pt.dot(loadings, pm.Normal.dist(shape=(factors, len(problem.mothers))))
            drawn = cls.draw(problem, own.given(problem, effects), own.by_term(problem))
            return pt.specify_shape(drawn.astype(observed.dtype), observed.shape)

        def logp(value: Any, *parameters: Any) -> Any:
            values, weights = known(value, observed.shape), sample.likelihood.weights
            if np.array_equal(values, observed):
                per_mother = LogLikelihood(sample)(*parameters, weights)[0]
            else:
                per_mother = cls._of_other(sample, values, *parameters)
            return weights * per_mother if sample.likelihood.weighted else per_mother

        inputs = "".join(f"(n{j})," for j in range(len(given.eta) + 1))
        options = {"dist": draw, "logp": logp, "class_name": cls.__name__, "dtype": observed.dtype.name}
        options["support_point"] = lambda *arguments: pt.as_tensor_variable(observed)
        options["signature"] = f"{inputs}(r,f)->({','.join('mko'[: observed.ndim])})"
        return [*given.eta.values(), given.scalars, given.loadings], options

    @classmethod
    def _of_other(cls, sample: Sample, values: np.ndarray, *parameters: Any) -> Any:
        other, (*eta, scalars, loadings) = cls.rearranged(sample.problem, values), parameters
        if other.rows is not None:
            padded = [pt.concatenate([each, [cls.CERTAIN]]) for each in eta]
            eta = [rows_of(each, other.rows[name]) for name, each in zip(sample.x, padded, strict=True)]
        per_mother = LogLikelihood(sample, other.kernel)(*eta, scalars, loadings, np.ones(len(values)))[0]
        return per_mother if other.mothers is None else per_mother[other.mothers]


def known(value: Any, shape: tuple[int, ...]) -> np.ndarray:
    """A kernel is laid out for its outcomes, so they must be known when the graph is built."""
    try:
        [values] = [value.data] if hasattr(value, "data") else constant_fold([value])
    except NotConstantValueError:
        raise InputError("Birth histories have a density only at known values: give an array.") from None
    if values.shape != shape:
        raise InputError(
            f"These outcomes must have the shape {shape}, as the sample's do, not {values.shape}."
        )
    return values


def slots(mother: np.ndarray) -> np.ndarray:
    """Each row's position among its mother's, for rows that are sorted by mother."""
    return np.arange(len(mother)) - np.searchsorted(mother, mother)


def happened(name: str, log_chance: Any, count: int) -> Any:
    """A Bernoulli variable for events that were all observed to happen, from the logs of their chances."""
    log_chance = pt.minimum(log_chance, -1e-12)
    ones = np.ones(count, dtype=int)
    return pm.Bernoulli(name, p=pt.exp(log_chance), observed=ones)
