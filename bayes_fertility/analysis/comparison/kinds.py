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
_DESCRIPTIVE = {
    *("title", "citation", "description", "headline", "variants", "published", "twin", "scenarios"),
    *("recipe", "labels", "groups", "profiles"),
}
# Keys that say how a survey is coded, and leave the model as it is. Simulated data has exact dates, no twins
# and no husbands, and whole years move an intercept by a fraction of its standard error.
_MOOT = {"windows", "after_twins", "sterilisation", "whole_years"}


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
    """A recovery needs data simulated from the very model that is fitted, at its published estimates."""
    origin = _simulation_spec(spec, twin_of)
    if origin is None:
        return Kind(
            "transfer", (f'The data was simulated from "{twin_of}", not from this published column.',)
        )
    different = [] if origin.variant == spec.variant else _departures_from_truth(spec, origin)
    if not different and published.published_variant(spec) == published.published_variant(origin):
        return Kind("recovery", simulated_from=origin)
    cause = f"another model, which differs in {'; '.join(different)}" if different else "another column"
    return Kind("transfer", (f'This is no recovery: the data was simulated from "{twin_of}", {cause}.',))


def _departures_from_truth(spec: Spec, origin: Spec) -> list[str]:
    """Terms that the sample was too small for are no departure, nor are clusters where it has none."""
    ours, theirs = (_model_keys(s) for s in (spec, origin))
    written = _model_keys(spec.with_variant(spec.variant))
    ours |= {key: text for key, text in written.items() if key.startswith("equations.")}
    moot = _MOOT | ({"effects.cluster"} if not (origin.twin and origin.twin.clusters) else set())
    return [_named(key) for key in _differing(ours, theirs) if key not in moot]


def _simulation_spec(spec: Spec, twin_of: str) -> Spec | None:
    model, _, variant = twin_of.partition(":")
    origin = spec if model == spec.name else load_spec(model) if model in shipped_names() else None
    if origin is None or (variant and variant not in origin.variant_names):
        return None
    origin = origin.with_variant(variant or None)
    same = origin.published and spec.published and origin.published.tables == spec.published.tables
    return origin if same else None


def departures(spec: Spec) -> list[str]:
    """How the fitted model differs from the variant whose published estimates it is compared with."""
    column = published.published_variant(spec)
    if column not in spec.variant_names:
        return []
    ours, theirs = (_model_keys(s) for s in (spec, spec.with_variant(column)))
    return [
        _named(key)
        if key.startswith("equations.")
        else f"{key} = {_shown(ours.get(key))} (published: {_shown(theirs.get(key))})"
        for key in _differing(ours, theirs)
    ]


def _model_keys(spec: Spec) -> dict[str, Any]:
    return _flat(spec.model_dump(exclude=_DESCRIPTIVE | {"priors"}))


def _differing(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> list[str]:
    return [key for key in dict.fromkeys([*theirs, *ours]) if ours.get(key) != theirs.get(key)]


def _named(key: str) -> str:
    return f"the {key.partition('.')[2]} equation" if key.startswith("equations.") else f"`{key}`"


def _flat(keys: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in keys.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {prefix + key: value}
    return flat


def _shown(value: Any) -> str:
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)
