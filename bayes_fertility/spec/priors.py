"""Priors as data: the name of a PyMC distribution and its arguments, which may be priors in turn."""

import math
from collections.abc import Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from bayes_fertility.errors import SpecError, suggest

FIXED, HORSESHOE, RANDOM_WALK = "Fixed", "Horseshoe", "RandomWalk"
EVERY_TERM = "*"  # under an equation: all its coefficients but the intercept
HORSESHOE_DEFAULTS = {"scale": 0.05, "df": 1.0, "slab_scale": 0.5, "slab_df": 4.0}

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
    FIXED: (("value",), ()),
    HORSESHOE: ((), tuple(HORSESHOE_DEFAULTS)),
    RANDOM_WALK: (("mu", "sigma"), ()),
}
# Those whose arguments may be priors, with the names of their centre and their scale.
LOCATION_SCALE = {
    "Normal": ("mu", "sigma"),
    "StudentT": ("mu", "sigma"),
    "Cauchy": ("alpha", "beta"),
    "Laplace": ("mu", "b"),
}
_HOW = 'write a prior as { dist = "Normal", mu = 0, sigma = 1 }, or a number to hold the parameter at'
_POSITIVE = {"HalfNormal", "HalfStudentT", "HalfCauchy", "Exponential", "Gamma", "InverseGamma", "LogNormal"}


class Prior(BaseModel):
    """A prior on the reported scale, such as ``Prior("Normal", mu=0.3, sigma=0.1)``.

    Parameters
    ----------
    dist : str
        The name of a PyMC distribution; "Horseshoe"; "RandomWalk"; or "Fixed", to hold it at ``value``.
    **kwargs
        Its arguments. One that is itself a prior is shared by the coefficients, and estimated.

    Examples
    --------
    >>> bf.Prior("Normal", mu=0.3, sigma=0.1)
    Normal(mu=0.3, sigma=0.1)
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    dist: str
    kwargs: "dict[str, float | Prior]" = {}
    published: bool = False  # taken from the estimates that the fit is compared with

    def __init__(self, dist: Any = None, **kwargs: Any) -> None:
        super().__init__(**_checked({"dist": dist, **kwargs}))

    @classmethod
    def of(cls, value: Any) -> "Prior":
        """From a table of keys, a number to hold a parameter at, or a PreliZ or pymc-extras object."""
        return value if isinstance(value, cls) else cls(**_keys_of(value))

    @model_validator(mode="wrap")
    @classmethod
    def _convert(cls, value: Any, handler: Any) -> Any:
        return handler(value if isinstance(value, cls) else _keys_of(value))

    @property
    def numbers(self) -> dict[str, float]:
        """The arguments that are numbers."""
        return {name: value for name, value in self.kwargs.items() if not isinstance(value, Prior)}

    @property
    def nested(self) -> "dict[str, Prior]":
        """The arguments that are priors."""
        return {name: value for name, value in self.kwargs.items() if isinstance(value, Prior)}

    @property
    def held_at(self) -> float | None:
        return self.numbers["value"] if self.dist == FIXED else None

    @property
    def is_joint(self) -> bool:
        """Whether it ties coefficients together."""
        return bool(self.nested) or self.dist in (HORSESHOE, RANDOM_WALK)

    @property
    def support(self) -> tuple[float, float]:
        if self.held_at is not None:
            return self.held_at, self.held_at
        return _support(self.dist, self.numbers)

    def __repr__(self) -> str:
        if self.dist == FIXED:
            return f"held at {self.held_at:.6g}"
        shown = (f"{k}={x}" if isinstance(x, Prior) else f"{k}={x:.4g}" for k, x in self.kwargs.items())
        return f"{self.dist}({', '.join(shown)})"

    __str__ = __repr__


def _support(dist: str, arguments: Mapping[str, Any]) -> tuple[float, float]:
    lower = 0.0 if dist in _POSITIVE or dist == "Beta" else -math.inf
    return arguments.get("lower", lower), arguments.get("upper", 1.0 if dist == "Beta" else math.inf)


def _is_number(value: Any) -> bool:
    plain = value.item() if getattr(value, "shape", None) == () and hasattr(value, "item") else value
    return isinstance(plain, Real) and not isinstance(plain, bool)


def _keys_of(value: Any) -> dict[str, Any]:
    """Other libraries' objects are known by their attributes, so that neither need be installed."""
    if _is_number(value):
        return {"dist": FIXED, "value": value}
    if hasattr(value, "distribution") and hasattr(value, "parameters"):  # pymc-extras
        options = {name: getattr(value, name, None) for name in ("transform", "dims")}
        return {"dist": value.distribution, **value.parameters, **{k: x for k, x in options.items() if x}}
    if hasattr(value, "param_names") and hasattr(value, "is_frozen"):  # PreliZ
        return _from_preliz(value)
    if not isinstance(value, Mapping) or not all(isinstance(key, str) for key in value):
        raise SpecError(_HOW)
    return dict(value)


def _from_preliz(value: Any) -> dict[str, Any]:
    name = type(value).__name__
    if not value.is_frozen:
        raise SpecError(f"this PreliZ {name} has no parameters yet; give them, or set them with maxent")
    if name == "Truncated" and type(value.dist).__name__ == "Normal":
        name, found = (
            "TruncatedNormal",
            {**_from_preliz(value.dist), "lower": value.lower, "upper": value.upper},
        )
    else:  # it keeps the arguments of every parametrisation
        found = {key: getattr(value, key) for key in sum(DISTRIBUTIONS.get(name, ()), ())}
    return {
        **{key: x for key, x in found.items() if key not in ("lower", "upper") or math.isfinite(x)},
        "dist": name,
    }


def _checked(keys: dict[str, Any]) -> dict[str, Any]:
    """A prior's fields. The keys `dims` and `centered` are pymc-extras': here the term gives the shape."""
    dist, inner, published = keys.pop("dist"), keys.pop("kwargs", {}), keys.pop("published", False)
    if not isinstance(dist, str) or not isinstance(inner, Mapping) or not isinstance(published, bool):
        raise SpecError(_HOW)
    if dist not in DISTRIBUTIONS:
        raise SpecError(f'the distribution "{dist}" is unknown; {suggest(dist, DISTRIBUTIONS)}')
    if keys.pop("transform", None):
        raise SpecError("a prior with a transform can't be used; give it on the reported scale")
    given = {name: value for name, value in {**inner, **keys}.items() if name not in ("dims", "centered")}
    required, optional = DISTRIBUTIONS[dist]
    if not set(required) <= set(given) <= {*required, *optional}:
        raise SpecError(f"{dist} takes {', '.join(required + optional)}")
    arguments = {name: _argument(dist, name, value) for name, value in given.items()}
    lower, upper = _support(dist, arguments)
    if lower >= upper:
        raise SpecError("lower must be below upper")
    return {"dist": dist, "kwargs": arguments, **({"published": True} if published else {})}


def _argument(dist: str, name: str, value: Any) -> "float | Prior":
    anywhere = name in ("mu", "lower", "upper", "value") or (dist, name) == ("Cauchy", "alpha")
    if isinstance(value, str):  # as a spreadsheet or a quoted TOML value gives it
        with suppress(ValueError):
            value = float(value)
    if _is_number(value):
        if not abs(value) < 1e100:
            raise SpecError(f"{name} must be a finite number")
        if not anywhere and value <= 0:
            raise SpecError(f"{name} must be above 0")
        return float(value)
    if not (
        isinstance(value, Prior | Mapping) or hasattr(value, "parameters") or hasattr(value, "is_frozen")
    ):
        raise SpecError(f"{name} must be one number, not {value!r:.40}")
    if dist not in (*LOCATION_SCALE, RANDOM_WALK):
        raise SpecError(
            f"{dist} takes numbers; only {', '.join(LOCATION_SCALE)} and {RANDOM_WALK} take priors"
        )
    if not isinstance(value, Prior) and _keys_of(value).get("dims"):
        raise SpecError(f"the prior of {name} is shared by the coefficients, so it takes no dims")
    prior = Prior.of(value)
    if prior.is_joint or prior.dist in ("LKJ", FIXED):
        raise SpecError(f"the prior of {name} must be a plain distribution, with numbers for its arguments")
    if not anywhere and prior.support[0] < 0:
        raise SpecError(f"{name} must be above 0, and {prior} allows less; use HalfNormal or Exponential")
    return prior


def nested_priors(priors: Mapping[Any, Any]) -> dict[str, Any]:
    """Priors by equation and term. A key may also be ``(equation, term)`` or ``"equation.term"``.

    A prior that is given to an equation goes under `EVERY_TERM`.
    """
    nested: dict[str, Any] = {}
    for key, value in priors.items():
        equation, *term = key if isinstance(key, tuple) and key else str(key).split(".", 1)
        if value is False and not term:
            nested[equation] = False
            continue
        if not term and (not isinstance(value, Mapping) or isinstance(value.get("dist"), str)):
            term = [EVERY_TERM]
        nested[equation] = {**(nested.get(equation) or {}), **({term[0]: value} if term else value)}
    return nested
