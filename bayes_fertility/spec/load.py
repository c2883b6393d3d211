"""Reading a spec from a file or from text."""

import codecs
import json
import re
import tomllib
import warnings
from collections.abc import Mapping
from importlib import import_module
from numbers import Integral, Real
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from bayes_fertility.common.files import shipped
from bayes_fertility.common.inputs import as_input
from bayes_fertility.errors import Notice, SpecError, suggest
from bayes_fertility.spec.base import Spec, plain_keys
from bayes_fertility.spec.parameters import SCALARS

Model: TypeAlias = Spec | str | PathLike[str] | Mapping[str, Any]

FAMILIES = ("sequence", "duration", "cox", "monthly", "hazards")
MAX_BYTES = 1_000_000
# Windows-1252 has its accents one or two at a time. A longer run, or a piece of UTF-8, is something else.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]")


def shipped_names() -> list[str]:
    return sorted(path.stem for path in shipped("models").glob("*.toml"))


def load_spec(model: Model, variant: str | None = None) -> Spec:
    """A spec, with one of its variants applied.

    Parameters
    ----------
    model : str, Path, dict or Spec
        A shipped model's name, the path of a spec file, or the keys of one.
    variant : str, optional
        One of the spec's variants.

    Returns
    -------
    Spec

    Examples
    --------
    >>> spec = bf.load_spec("gyimah", variant="no-cluster")
    >>> spec.family, spec.effects.cluster
    ('duration', False)
    """
    if isinstance(model, Spec):
        if variant and model.changes:
            raise SpecError("`variant` would undo the changes made to this spec. Choose the variant first.")
        spec = model
    elif isinstance(model, Mapping):
        spec = _checked(parse_spec(_as_toml(model), home=str(Path.cwd())))
    elif isinstance(model, str | PathLike):
        spec = _from_file(model)
    else:
        raise SpecError(
            f"A spec is a shipped model's name, a file or a dict, not a {type(model).__name__}. "
            "Name the model first, and then the data."
        )
    return spec.with_variant(variant) if variant else spec


def _from_file(model: str | PathLike[str]) -> Spec:
    ours = str(model) in shipped_names()
    path = shipped("models") / f"{model}.toml" if ours else Path(model)
    if not path.is_file():
        raise SpecError(
            f'"{model}" is neither a shipped model nor a spec file; {suggest(str(model), shipped_names())}'
        )
    spec = parse_spec(_read_text(path), path.name, home="" if ours else str(path.resolve().parent))
    return spec if ours else _checked(spec)


def _as_toml(keys: Mapping[str, Any]) -> str:
    """The text of a file with these keys, which is how a fit saves its spec. A key of None is left out."""

    def pairs(table: Mapping[Any, Any], where: str) -> list[str]:
        given = {name: item for name, item in table.items() if item is not None}
        return [f"{text(str(name), where)} = {text(item, f'{where}{name}.')}" for name, item in given.items()]

    def text(value: Any, where: str) -> str:
        if isinstance(value, Mapping):
            return f"{{ {', '.join(pairs(value, where))} }}"
        if isinstance(value, list | tuple):
            return f"[{', '.join(text(item, where) for item in value)}]"
        if isinstance(value, str | bool):
            return json.dumps(value, ensure_ascii=False)
        if isinstance(value, Real):
            return repr(int(value) if isinstance(value, Integral) else float(value))
        raise SpecError(
            f"spec: {where[:-1]}: give text, a number, a list or a dict, not a {type(value).__name__}."
        )

    return "\n".join(pairs(plain_keys(keys), "")) + "\n"


def _note_idle_labels(spec: Spec, variants: list[Spec]) -> None:
    """Only a note, so that a term can be taken out of a formula without its label."""
    known = {"Intercept", *SCALARS}
    for each in (spec, *variants):
        known |= {*each.variables, *each.equations, *(each.recipe.covariates if each.recipe else ())}
    for key in dict.fromkeys(key for each in (spec, *variants) for key in each.labels):
        if not any(name in key if not key.isidentifier() else name == key for name in known):
            text = f'{spec.name}: labels: no formula uses "{key}"; {suggest(key, sorted(known))}'
            warnings.warn(text, Notice, stacklevel=1)


def _checked(spec: Spec) -> Spec:
    """A user's spec, if every variant is sound. They share `headline`, which may name a variable of any."""
    variants = [spec.with_variant(name) for name in spec.variant_names]
    _note_idle_labels(spec, variants)
    used = spec.variables.union(*(variant.variables for variant in variants))
    named = dict.fromkeys(name for each in (spec, *variants) for name in each.headline)
    if unknown := [name for name in named if name not in used]:
        problems = [f'headline: no formula uses "{name}"; {suggest(name, sorted(used))}' for name in unknown]
        raise SpecError.listing(spec.name, problems)
    return spec


def parse_spec(
    text: str,
    name: str = "spec",
    variant: str | None = None,
    changes: tuple[dict[str, Any], ...] = (),
    home: str = "",
) -> Spec:
    """A spec from TOML text."""
    keys = _keys(text, name)
    family = keys.get("family")
    if family not in FAMILIES:
        cause = "family: is required" if family is None else f'family: "{family}" is unknown'
        raise SpecError(f"{name}: {cause}; {suggest(str(family), FAMILIES)}")
    return spec_class(family).assemble(keys, name, text, variant, changes, home)


def spec_class(family: str) -> type[Spec]:
    return getattr(import_module(f"bayes_fertility.families.{family}.spec"), f"{family.title()}Spec")


def read_toml(path: Path) -> dict[str, Any]:
    return _keys(_read_text(path), path.name)


def _keys(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = 'Replace its curly quotes with plain ones (").' if set(text) & set("“”") else "Mend that line."
        raise SpecError(f"{name} is not valid TOML: {error}. {hint}") from None


def _read_text(path: Path) -> str:
    """Text as any Windows editor may have saved it."""
    try:
        with as_input(path).open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SpecError(f"{path} can't be read ({error.strerror}). Check the path.") from None
    if len(raw) > MAX_BYTES or raw.startswith(b"PK\x03\x04"):
        raise SpecError(f"{path.name} is not a spec: a spec is TOML text under 1 MB. Name the model first.")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = raw.decode("utf-16", errors="replace")
    elif b"\0" in raw[:2]:
        text = raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", errors="replace")
    else:
        try:
            text = raw.decode("utf-8-sig")
        except UnicodeDecodeError:
            if found := _NOT_WESTERN.search(raw):
                line = raw.count(b"\n", 0, found.start()) + 1
                raise SpecError(
                    f"{path.name}: line {line} is in an unknown encoding. Save it as UTF-8."
                ) from None
            text = raw.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")
