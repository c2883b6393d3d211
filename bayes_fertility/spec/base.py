"""The keys that every family's spec has, and how variants and changes are laid over them."""

from collections.abc import Collection, Mapping
from math import inf
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import pandas as pd
from pydantic import Field, PrivateAttr, ValidationError, field_validator, model_validator

from bayes_fertility.common.display import notebook_html
from bayes_fertility.errors import SpecError, suggest
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.formula import Formula, parse_formula
from bayes_fertility.spec.parameters import EffectStructure
from bayes_fertility.spec.priors import EVERY_TERM, Prior, nested_priors
from bayes_fertility.spec.recipe import Recipe
from bayes_fertility.spec.scenarios import Scenario
from bayes_fertility.spec.section import Published, Section
from bayes_fertility.spec.simulation import Simulation


class EffectLevels(Section):
    mother: bool = False
    cluster: bool = False


class Label(Section):
    """The words for a variable, a factor or a term, and for a variable's values by their codes."""

    label: str = ""
    values: dict[str, str] = {}

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, given: Any) -> Any:
        return {"label": given} if isinstance(given, str) else given


class Scale(NamedTuple):
    """How to read an equation. Its coefficients are logs of ratios, unless the effects are ``marginal``."""

    heading: str
    subject: str  # with its verb
    words: tuple[str, str] = ("lower", "higher")
    marginal: bool = False
    seasons: tuple[str, str] | None = None  # its outcome in the fit's `seasons` table, and the words for it

    @property
    def measure(self) -> str:
        """What its effects are measured in."""
        if self.marginal:
            return "Percentage points"
        return next((f"{x.title()} ratio" for x in ("hazard", "odds") if x in self.subject), "Time ratio")


INTERVAL = Scale("Time to the next birth", "the next interval is", ("shorter", "longer"))
HAZARD = Scale(INTERVAL.heading, "the hazard of the next birth is")


def death_heading(months: int) -> str:
    return f"Death before {months} {'month' if months == 1 else 'months'}"


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Lay ``changes`` over ``base``, table by table. ``false`` removes a table or a text."""
    result = dict(base)
    for key, value in changes.items():
        old = result.get(key)
        if value is False and isinstance(old, Mapping | str):
            del result[key]
        elif isinstance(value, Mapping) and isinstance(old, Mapping) and "dist" not in value:
            result[key] = merged(old, value)
        else:
            result[key] = value
    return result


class Spec(Section):
    """A model: its family, equations, random effects and priors, with one of its variants applied."""

    # A family states its traits by overriding these, and the members from `effect_structure` to `scales`.
    REQUIRED: ClassVar[tuple[str, ...]] = ()  # equations
    OPTIONAL: ClassVar[tuple[str, ...]] = ()
    OUTCOME_KEYS: ClassVar[tuple[str, ...]] = ()  # those that decide what the likelihood is a probability of
    PREDICTS: ClassVar[tuple[str, ...]] = ()  # what its predict.py offers: "scenarios", "curves" or both
    SCENARIOS_NEED_DATA: ClassVar[bool] = True  # false if a fit's tables are enough
    PARTIAL_LIKELIHOOD: ClassVar[bool] = False  # its baseline is a step function taken from the data
    SEASONAL: ClassVar[bool] = False  # whether its checks look at calendar months
    TAKES_EPISODES: ClassVar[bool] = False  # whether it can fit a table of episodes
    REPLICATES: ClassVar[int] = 100  # of a predictive check, by default

    if TYPE_CHECKING:

        @property
        def death_before(self) -> int: ...  # a key or a property of every family: the months of `died`

    family: str
    title: str = ""
    citation: str = ""
    description: str = ""
    headline: tuple[str, ...] = ()  # the variables that the model is about, as opposed to its controls
    labels: dict[str, Label] = Field(default={}, repr=False)
    equations: dict[str, str]
    effects: EffectLevels = EffectLevels()
    priors: dict[str, dict[str, Prior]] = {}
    variants: dict[str, dict[str, Any]] = Field(default={}, repr=False)
    published: Published | None = Field(default=None, repr=False)
    recipe: Recipe | None = Field(default=None, repr=False)
    twin: Simulation | None = Field(default=None, repr=False)
    scenarios: dict[str, Scenario] = Field(default={}, repr=False)

    _name: str = PrivateAttr("spec")
    _text: str = PrivateAttr("")
    _variant: str | None = PrivateAttr(None)
    _home: str = PrivateAttr("")
    _keys: dict[str, Any] = PrivateAttr({})
    _changes: tuple[dict[str, Any], ...] = PrivateAttr(())

    @field_validator("equations")
    @classmethod
    def _check_equations(cls, equations: dict[str, str]) -> dict[str, str]:
        known = cls.REQUIRED + cls.OPTIONAL
        problems = [f'"{name}" is required' for name in cls.REQUIRED if name not in equations]
        for name, text in equations.items():
            if name not in known:
                problems.append(f'"{name}" is not an equation of this family; {suggest(name, known)}')
            try:
                parse_formula(text)
            except SpecError as error:
                problems.append(f"{name}: {error}")
        if problems:
            raise ValueError("\n".join(problems))
        return equations

    @field_validator("priors", mode="before")
    @classmethod
    def _nest_priors(cls, priors: Any) -> Any:
        if not isinstance(priors, Mapping):
            return priors
        nested = {name: terms for name, terms in nested_priors(priors).items() if terms is not False}
        for name, terms in nested.items():
            if EVERY_TERM in terms and name not in cls.REQUIRED + cls.OPTIONAL:
                raise ValueError(
                    f'"{name}" is no equation. Name its equation, as in "{cls.REQUIRED[0]}.{name}"'
                )
        return {name: {t: p for t, p in terms.items() if p is not False} for name, terms in nested.items()}

    @classmethod
    def assemble(
        cls,
        keys: dict[str, Any],
        name: str,
        text: str,
        variant: str | None = None,
        changes: tuple[dict[str, Any], ...] = (),
        home: str = "",
    ) -> Self:
        """Validate a spec file's ``keys`` under a variant, with later ``changes`` laid over it in turn."""
        current = keys
        for layer in [*_variant_layers(keys.get("variants", {}), variant, name), *changes]:
            current = merged(_with_nested_priors(current), _with_nested_priors(layer))
        try:
            spec = cls.model_validate(current)
        except ValidationError as error:
            problems = [
                f"{'.'.join(map(str, item['loc']))}: {line}".removeprefix(": ")
                for item in error.errors()
                for line in item["msg"].removeprefix("Value error, ").splitlines()
            ]
            raise SpecError.listing(f"{name}, variant {variant}" if variant else name, problems) from None
        spec._name, spec._text, spec._variant, spec._keys, spec._changes = name, text, variant, keys, changes
        spec._home = home
        return spec

    @property
    def name(self) -> str:
        """The file's name without its ending."""
        return self._name.removesuffix(".toml")

    @property
    def label(self) -> str:
        """The name, and the variant in brackets."""
        return f"{self.name} ({self.variant})" if self.variant else self.name

    @property
    def text(self) -> str:
        """The TOML as it was read."""
        return self._text

    @property
    def home(self) -> str:
        """The folder that a path in the spec starts from."""
        return self._home

    @property
    def variant(self) -> str | None:
        """The name of the variant that is applied, or None for the default."""
        return self._variant

    @property
    def changes(self) -> tuple[dict[str, Any], ...]:
        """What has been laid over the text and its variant."""
        return self._changes

    @property
    def variant_names(self) -> list[str]:
        """The variants that the spec's file defines."""
        return list(self.variants)

    @property
    def formulas(self) -> dict[str, Formula]:
        return {name: parse_formula(text) for name, text in self.equations.items()}

    @property
    def variables(self) -> frozenset[str]:
        """Those that the formulas use."""
        return frozenset().union(*(formula.variables for formula in self.formulas.values()))

    def is_headline(self, equation: str, term: str) -> bool:
        """Whether a term uses a variable of `headline`, or the substitute that stands in for one."""
        formula = self.formulas.get(equation)
        if formula is None or term not in formula:
            return False
        return self.headline_rank(formula.column(term).variables) < inf

    def headline_rank(self, variables: Collection[str]) -> float:
        """The place in `headline` of the first that is among ``variables``, or whose substitute is."""
        substitutes = {name: own.by for name, own in self.recipe.substitutes.items()} if self.recipe else {}
        places = enumerate(self.headline)
        return next((i for i, name in places if name in variables or substitutes.get(name) in variables), inf)

    @property
    def penalised(self) -> list[str]:
        """The smooths and group terms of all equations."""
        return list(dict.fromkeys(term for formula in self.formulas.values() for term in formula.penalised))

    @property
    def borrows(self) -> bool:
        """Whether any prior is one of the published estimates."""
        return any(prior.published for terms in self.priors.values() for prior in terms.values())

    @property
    def grouping_only(self) -> frozenset[str]:
        """The variables that only name the groups of group terms, which a prediction may leave open."""
        formulas = self.formulas.values()
        return self.variables.difference(*(formula.covariates for formula in formulas))

    @property
    def effect_structure(self) -> EffectStructure:
        return EffectStructure(self.REQUIRED)

    @property
    def time_unit(self) -> str:
        return "months"

    @property
    def row_condition(self) -> str | None:
        """A condition by which the family picks its rows, after the recipe has picked the mothers."""
        return None

    @property
    def rain_lags(self) -> dict[str, tuple[int, ...]]:
        """The lags of each rain variable in the equations."""
        return {}

    @property
    def switches(self) -> dict[str, Expression]:
        """The date of each covariate that is switched on during a spell."""
        return {}

    @property
    def replicated(self) -> tuple[str, ...]:
        """What a replicate of birth histories draws from the model, and so what can be checked."""
        return ("births", "deaths")

    @property
    def death_ages(self) -> tuple[int, ...]:
        """If it models ages at death: those, in months, by which its checks look at survival."""
        return ()

    def observed_until(self, births: pd.DataFrame) -> pd.Series:
        """For each row, the month in which the model stops following the mother."""
        return births["observed_until"]

    def scales(self) -> dict[str, Scale]:
        """How a report words each equation's effects, in the order in which it shows them."""
        return {}

    def opening_tables(self) -> dict[str, tuple[str, str]]:
        """The tables of a fit with which a report's effects open, if it has them: a caption and a note."""
        return {}

    def findings(self, tables: Mapping[str, pd.DataFrame]) -> list[str]:
        """What a fit's `opening_tables` show, in a few sentences."""
        return []

    def overview(self) -> dict[str, str]:
        """The family, the random effects and the family's simple keys, as text."""
        levels = [level for level, on in self.effects if on]
        found = {
            "family": self.family,
            "variant": self.variant or "",
            "effects": " and ".join(levels) or "none",
        }
        for name, value in self:
            if name not in Spec.model_fields and isinstance(value, str | int | float | tuple):
                text = ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)
                found[name] = text.lower() if isinstance(value, bool) else text
        return {name: text for name, text in found.items() if text}

    def _repr_html_(self) -> str:
        settings = "; ".join(f"{name}: {text}" for name, text in self.overview().items())
        variants = f"Variants: {', '.join(self.variants)}" * bool(self.variants)
        formulas = [(name, " ".join(text.split())) for name, text in self.equations.items()]
        priors = [(name, term, str(p)) for name, terms in self.priors.items() for term, p in terms.items()]
        tables = {
            "": pd.DataFrame(formulas, columns=["equation", "formula"]),
            "Priors that replace the defaults": pd.DataFrame(priors, columns=["equation", "term", "prior"]),
        }
        lines = [self.citation, self.description, settings, variants]
        return notebook_html(": ".join(filter(None, [self.name, self.title])), lines, tables)

    def with_variant(self, variant: str | None) -> Self:
        """The file's spec under another variant, without later changes.

        Parameters
        ----------
        variant : str or None
            One of `variant_names`, or None for the default.

        Returns
        -------
        Spec
        """
        return self.assemble(self._keys, self._name, self._text, variant, home=self._home)

    def changed(self, **keys: Any) -> Self:
        """A copy of the spec in which some keys are changed, as a variant would change them.

        Parameters
        ----------
        **keys
            Keys of the spec's file. A table is merged with the one that is there, and False removes it.

        Returns
        -------
        Spec

        Examples
        --------
        >>> effects = bf.load_spec("gyimah").changed(effects={"cluster": False}).effects
        >>> effects.mother, effects.cluster
        (True, False)
        """
        return self.assemble(
            self._keys, self._name, self._text, self._variant, (*self._changes, plain_keys(keys)), self._home
        )


def plain_keys(keys: Mapping[str, Any]) -> dict[str, Any]:
    """A spec's keys as a caller gave them, with priors and sections as a file would have them."""
    has_priors = keys.get("priors", False) is not False
    return _plain({**keys, "priors": _as_priors(keys["priors"])} if has_priors else keys)


def _with_nested_priors(keys: dict[str, Any]) -> dict[str, Any]:
    return (
        keys | {"priors": nested_priors(keys["priors"])} if isinstance(keys.get("priors"), Mapping) else keys
    )


def _as_priors(priors: Any) -> dict[str, Any]:
    """What a caller gave as ``priors``, by equation and term, with other libraries' objects converted."""
    if not isinstance(priors, Mapping):
        raise SpecError('priors: give them by name, as in {"mortality.female": Prior("Normal", sigma=0.1)}')
    nested = nested_priors(priors)
    for equation, terms in nested.items():
        for term, prior in (terms or {}).items():
            try:
                terms[term] = prior if prior is False else Prior.of(prior)
            except SpecError as error:
                raise SpecError(f"priors.{equation}.{term}: {error}") from None
    return nested


def _plain(value: Any) -> Any:
    """Sections and priors as the keys that would make them, so that changes can be saved as JSON."""
    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json", by_alias=True, exclude_unset=True)
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else value


def _variant_layers(variants: Any, variant: str | None, source: str) -> list[dict[str, Any]]:
    """The variant's keys, after those of the variants that it extends."""
    layers: dict[str, dict[str, Any]] = {}
    while variant is not None:
        variants = variants if isinstance(variants, Mapping) else {}
        if not isinstance(variant, str) or variant not in variants:
            raise SpecError(f'{source} has no variant "{variant}"; {suggest(variant, variants)}')
        if variant in layers:
            raise SpecError(f'{source}: the variant "{variant}" extends itself. Remove one `extends`.')
        if not isinstance(variants[variant], Mapping) or {"family", "variants"} & set(variants[variant]):
            raise SpecError(f"{source}: [variants.{variant}] must be a table, without family or variants.")
        layers[variant] = dict(variants[variant])
        variant = layers[variant].pop("extends", None)
    return list(layers.values())[::-1]
