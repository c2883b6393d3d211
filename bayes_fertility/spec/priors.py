"""Priors as data: the name of a PyMC distribution and its arguments."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from bayes_fertility.errors import suggest

# name: (required arguments, optional arguments)
DISTRIBUTIONS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "Normal": ((), ("mu", "sigma")),
    "StudentT": (("nu",), ("mu", "sigma")),
    "Cauchy": (("alpha", "beta"), ()),
    "Laplace": (("mu", "b"), ()),
    "TruncatedNormal": ((), ("mu", "sigma", "lower", "upper")),
    "Uniform": (("lower", "upper"), ()),
    "HalfNormal": ((), ("sigma",)),
    "HalfStudentT": (("nu",), ("sigma",)),
    "HalfCauchy": (("beta",), ()),
    "Exponential": (("lam",), ()),
    "Gamma": (("alpha", "beta"), ()),
    "InverseGamma": (("alpha", "beta"), ()),
    "LogNormal": ((), ("mu", "sigma")),
    "Beta": (("alpha", "beta"), ()),
    "LKJ": (("eta",), ()),
}
_POSITIVE = {"HalfNormal", "HalfStudentT", "HalfCauchy", "Exponential", "Gamma", "InverseGamma", "LogNormal"}


class Prior(BaseModel):
    """A prior on the reported scale, such as ``Prior("Normal", mu=0.3, sigma=0.1)``."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    dist: str
    kwargs: dict[str, float] = {}

    def __init__(self, dist: str | None = None, **kwargs: Any) -> None:
        super().__init__(dist=dist, **kwargs)

    @model_validator(mode="before")
    @classmethod
    def _gather(cls, value: Any) -> Any:
        if hasattr(value, "distribution") and hasattr(value, "parameters"):  # a pymc-extras Prior
            if getattr(value, "transform", None):
                raise ValueError("a prior with a transform can't be used; give it on the reported scale")
            value = {"dist": value.distribution, **value.parameters}
        if not isinstance(value, Mapping) or value.get("dist") is None:
            raise ValueError('write a prior as { dist = "Normal", mu = 0, sigma = 1 }')
        flat = {key: item for key, item in value.items() if key not in ("dist", "kwargs")}
        return {"dist": value["dist"], "kwargs": {**value.get("kwargs", {}), **flat}}

    @model_validator(mode="after")
    def _check(self) -> "Prior":
        if self.dist not in DISTRIBUTIONS:
            raise ValueError(
                f'the distribution "{self.dist}" is unknown; {suggest(self.dist, DISTRIBUTIONS)}'
            )
        required, optional = DISTRIBUTIONS[self.dist]
        if not set(required) <= set(self.kwargs) <= {*required, *optional}:
            raise ValueError(f"{self.dist} takes {', '.join(required + optional)}")
        anywhere = {"mu", "lower", "upper", *(["alpha"] if self.dist == "Cauchy" else [])}
        for name, value in self.kwargs.items():
            if name not in anywhere and value <= 0:
                raise ValueError(f"{name} must be above 0")
        if self.support[0] >= self.support[1]:
            raise ValueError("lower must be below upper")
        return self

    @property
    def support(self) -> tuple[float, float]:
        lower = 0.0 if self.dist in _POSITIVE or self.dist == "Beta" else -float("inf")
        upper = 1.0 if self.dist == "Beta" else float("inf")
        return self.kwargs.get("lower", lower), self.kwargs.get("upper", upper)

    def __str__(self) -> str:
        return f"{self.dist}({', '.join(f'{name}={value:.4g}' for name, value in self.kwargs.items())})"


def nested_priors(priors: Mapping[Any, Any]) -> dict[str, dict[str, Any]]:
    """Priors by equation and term. A key may also be ``(equation, term)`` or ``"equation.term"``."""
    nested: dict[str, dict[str, Any]] = {}
    for key, value in priors.items():
        equation, *term = key if isinstance(key, tuple) else str(key).split(".", 1)
        if not term and (not isinstance(value, Mapping) or "dist" in value):
            raise ValueError(f'name the equation of "{key}", as in "mortality.{key}"')
        nested.setdefault(equation, {}).update({term[0]: value} if term else value)
    return nested
