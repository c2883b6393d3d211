"""What a comparison may claim, which depends on the data that was fitted."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from bayes_fertility.spec import Spec, load_spec, published, shipped_names

COUNT_TOLERANCE = 0.02
LIMITS = {"replication": 0.5, "recovery": 3.0}  # of |z|, for agreement

_MEANINGS = {
    "replication": "The data is the paper's own survey. z is the difference over the published standard "
    "error, and agrees within 0.5.",
    "recovery": "The data is simulated from the published estimates. z is the difference "
    "over our sd, and agrees within 3. This tests the software, and says nothing of the paper.",
    "transfer": "The data is not the paper's. The published estimates are context, with no verdicts.",
}
# Keys of a spec that don't change the model.
_DESCRIPTIVE = {"title", "citation", "description", "variants", "published", "twin", "scenarios", "recipe"}


@dataclass(frozen=True)
class Kind:
    name: Literal["replication", "recovery", "transfer"]
    notes: tuple[str, ...] = ()
    simulated_from: Spec | None = None  # in a recovery, the spec that the data was simulated from

    @property
    def meaning(self) -> str:
        return _MEANINGS[self.name]


def counts_beside_published(spec: Spec, run: Mapping[str, Any]) -> pd.DataFrame:
    """The published sample sizes, each with `ours` where the fit has that count."""
    counts = published.rows_for(spec, "count")
    ours = {**run, **run.get("counts", {})}
    return counts.assign(ours=pd.Series([ours.get(term) for term in counts["term"]], dtype=float))


def classify(spec: Spec, run: Mapping[str, Any]) -> Kind:
    if twin_of := run.get("twin_of"):
        return _of_simulation(spec, twin_of)
    replication = spec.recipe.replication_for(run.get("survey")) if spec.recipe else None
    counts = counts_beside_published(spec, run).dropna(subset=["ours", "value"])
    if replication is None and spec.recipe and len(counts) > 1 and (counts["ours"] == counts["value"]).all():
        replication = next((each for each in spec.recipe.replications.values() if not each.codes), None)
    if replication is None:
        return Kind("transfer")
    listed = "; ".join(
        f"{row.term} {row.ours:,.0f}, published {row.value:,.0f}" for row in counts.itertuples()
    )
    if len(counts) and ((counts["ours"] / counts["value"] - 1).abs() <= COUNT_TOLERANCE).all():
        notes = [f"{replication.title}: {listed}."]
        if run.get("weighted"):
            notes.append("This fit uses the survey's weights. Check that the paper does.")
        return Kind("replication", tuple(notes))
    note = (
        f"The file is {replication.title}, but this is no replication: our counts are not within "
        f"{COUNT_TOLERANCE:.0%} of the published ones ({listed or 'none is published'}). "
        "Check the variant, the recodes in [recipe], and the mothers who were excluded."
    )
    return Kind("transfer", (note,))


def _of_simulation(spec: Spec, twin_of: str) -> Kind:
    """A recovery needs data simulated from the same published column, or another model of the same sample."""
    origin = _simulation_spec(spec, twin_of)
    if origin is not None:
        ours, theirs = published.published_variant(spec), published.published_variant(origin)
        if ours == theirs:
            return Kind("recovery", simulated_from=origin)
        lenders = (spec.published and spec.published.fill_from, spec.twin and spec.twin.variant)
        if theirs in lenders and _sizes(spec) == _sizes(origin):
            note = (
                f'The data was simulated from the column "{theirs}", so the published values of "{ours}" are '
                "not its truth: they are what the paper found when it fitted this other model."
            )
            return Kind("recovery", (note,), origin)
    return Kind("transfer", (f'The data was simulated from "{twin_of}", not from this published column.',))


def _simulation_spec(spec: Spec, twin_of: str) -> Spec | None:
    model, _, variant = twin_of.partition(":")
    origin = spec if model == spec.name else load_spec(model) if model in shipped_names() else None
    if origin is None or (variant and variant not in origin.variant_names):
        return None
    origin = origin.with_variant(variant or None)
    same = origin.published and spec.published and origin.published.tables == spec.published.tables
    return origin if same else None


def _sizes(spec: Spec) -> dict[str, float]:
    counts = published.rows_for(spec, "count")
    return dict(zip(counts["term"], counts["value"], strict=True))


def departures(spec: Spec) -> list[str]:
    """How the fitted model differs from the variant whose published estimates it is compared with."""
    column = published.published_variant(spec)
    if column not in spec.variant_names:
        return []
    ours, theirs = (
        _flat(s.model_dump(exclude=_DESCRIPTIVE | {"priors"})) for s in (spec, spec.with_variant(column))
    )
    found = []
    for key in dict.fromkeys([*theirs, *ours]):
        if ours.get(key) != theirs.get(key):
            is_formula = key.startswith("equations.")
            detail = f"{key} = {_shown(ours.get(key))} (published: {_shown(theirs.get(key))})"
            found.append(f"the {key.partition('.')[2]} equation" if is_formula else detail)
    return found


def _flat(keys: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in keys.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
    return flat


def _shown(value: Any) -> str:
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)
