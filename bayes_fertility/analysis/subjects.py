"""Whom a prediction is for: a woman with chosen covariates, a group of spells, or a mother in the data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.errors import InputError, suggest
from bayes_fertility.families import family_of
from bayes_fertility.families.added import AddedTerm, AddedTerms, labels_of, named
from bayes_fertility.histories import Data
from bayes_fertility.histories.selection import select_and_recode
from bayes_fertility.inference.fits import Fit
from bayes_fertility.numerics import evenly
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.formula import level_name

MOST_SUBJECTS = 24
_MOST_KEYS = 200
_YES_NO = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}

Setting = dict[str, Any]


@dataclass(frozen=True)
class Subject:
    name: str  # as in predictions.csv
    label: str
    frame: pd.DataFrame  # covariates, a row for each kind of spell that she or the group has
    shares: np.ndarray = field(default_factory=lambda: np.ones(1))
    waited: float = 0.0
    history: pd.DataFrame | None = None  # of a mother in the data: her other spells
    cluster: object = None
    notices: tuple[str, ...] = ()


def settings_of(fit: Fit, woman: Mapping[str, Any]) -> tuple[list[Setting], list[str]]:
    """Every combination of the values asked for, and notices of those beyond the data's range."""
    known, choices, problems, notices = fit.tables["covariates"], {}, [], []
    for name, values in woman.items():
        if name not in fit.tables["typical"]:
            problems.append(f'the model has no covariate "{name}"; {suggest(name, fit.tables["typical"])}')
            continue
        own = known[known["variable"] == name]
        try:
            choices[name] = [_value(name, value, own) for value in np.ravel(np.array(values, dtype=object))]
        except ValueError as error:
            problems.append(str(error))
            continue
        lowest, highest = own["lowest"].min(), own["highest"].max()
        if np.isfinite(lowest) and not all(lowest <= value <= highest for value in choices[name]):
            notices.append(f"An extrapolation: in the data {name} runs from {lowest:.6g} to {highest:.6g}.")
    if problems:
        raise InputError.listing(fit.spec.name, problems)
    _require_few(int(np.prod([len(values) for values in choices.values()])))
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())], notices


def _value(name: str, value: object, known: pd.DataFrame) -> float | str:
    """A value as the data has it. An unknown category would otherwise pass for the reference."""
    levels = [str(level) for level in known["category"][known["lowest"].isna()]]
    found: float | str = level_name(value).strip()
    if known["lowest"].notna().any():
        try:
            found = float(_YES_NO.get(str(found).lower(), found))
        except ValueError:
            found = np.nan
        if not np.isfinite(found):
            raise ValueError(f'"{name}" is a number, not "{value}"')
    if levels and level_name(found) not in levels:
        raise ValueError(f'"{name}" has no category "{value}"; {suggest(str(value), levels)}')
    return found


def _require_few(count: int) -> None:
    if not 1 <= count <= MOST_SUBJECTS:
        raise InputError(f"That asks for {count:,} predictions. Ask for 1 to {MOST_SUBJECTS} at a time.")


def _named(*parts: str, setting: Setting) -> str:
    return ", ".join(
        [*filter(None, parts), *(f"{name}={level_name(value)}" for name, value in setting.items())]
    )


def _worded(fit: Fit, *parts: str, setting: Setting) -> str:
    return "; ".join([*filter(None, parts), *(fit.labels.setting(*each) for each in setting.items())])


def _with(fit: Fit, frame: pd.DataFrame, setting: Setting, added: AddedTerms) -> pd.DataFrame:
    """The rows with the values set. A covariate that is newly switched on gets its usual date."""
    if reason := added.obstacle(frame, setting):
        raise InputError(
            f"There is no prediction for {_named(setting=setting)}: {reason}. Ask for other values, or write "
            "the term in the spec's formula."
        )
    switches = fit.spec.switches
    usual = {
        name: frame[name].where(frame[switch] != 0, fit.tables["typical"][name].iloc[0])
        for switch in switches.keys() & setting.keys()
        for name in switches[switch].variables - fit.spec.variables
    }
    return frame.assign(**usual | setting)


def women(fit: Fit, settings: list[Setting], averaged: bool = True) -> list[Subject]:
    """New women. If ``averaged``, an added term of a cluster or mother takes each of its fitted values."""
    notices = tuple(
        f'No "{name}" is named, so this is for the average group, whose own effects are 0. A new group would '
        "differ from it, by the sds of the group terms."
        for name in sorted(fit.spec.grouping_only - set(settings[0]))
    )
    added, subjects = fit.added_terms, []
    for setting in settings:
        frame, shares = _with(fit, fit.tables["typical"], setting, added), np.ones(1)
        assumed = tuple(_assumed(name, term, frame, averaged) for name, term in added.terms.items())
        for term in added.terms.values() if averaged else ():
            frame, shares = _over_units(term, frame, shares)
        name, label = _named(setting=setting) or "median woman", _worded(fit, setting=setting)
        subjects.append(Subject(name, label or "The median woman", frame, shares, notices=notices + assumed))
    return subjects


def _assumed(equation: str, term: AddedTerm, woman: pd.DataFrame, averaged: bool) -> str:
    """What a new woman is taken to have of an added term."""
    given = named(woman, term.columns)
    text = f"The model adds to {equation} a term that {term.in_words()}."
    if not term.knows(woman).all():
        return f"{text} No fitted woman has this one's values, so she gets its mean."
    if typical := {name: value for name, value in term.typical.items() if name in given}:
        text += f" Unless she names other values, a woman has the typical {_named(setting=typical)}."
    if len(given) < len(term.columns):
        how = "The prediction averages over" if averaged else "A new woman gets the mean of"
        text += f" {how} the fitted mothers' values."
    return text


def _over_units(term: AddedTerm, frame: pd.DataFrame, shares: np.ndarray) -> tuple[pd.DataFrame, np.ndarray]:
    """Each row, once for each key of the term that agrees with it. Many keys are thinned evenly."""
    given = named(frame, term.columns)
    if not (open_ := [name for name in term.keys if name not in given]) or not term.knows(frame).all():
        return frame, shares
    keys = pd.DataFrame(dict(term.keys)).assign(_mothers=term.mothers, _=0)
    keys = keys.iloc[np.argsort(term.values.mean(axis=0)[term.part], kind="stable")]
    rows = pd.DataFrame({"_row": range(len(frame)), "_": 0, **{c: labels_of(frame[c]) for c in given}})
    pairs = rows.merge(keys, on=["_", *given])
    pairs = evenly(pairs, _MOST_KEYS * len(frame))
    weights = pairs["_mothers"] / pairs.groupby("_row")["_mothers"].transform("sum")
    spread = frame.iloc[pairs["_row"]].assign(**{name: pairs[name].to_numpy() for name in open_})
    return spread, shares[pairs["_row"]] * weights.to_numpy()


def fitted_table(fit: Fit, data: Data, also: frozenset[str] = frozenset()) -> pd.DataFrame:
    """The spells of the fit, with the further columns ``also`` where the data has them."""
    spec, data = select_and_recode(fit.spec, data.with_columns(also))
    return family_of(spec).fitted_spells(spec, data).table


def groups(
    fit: Fit, data: Data, by: str | None, where: str | None, settings: list[Setting], added: AddedTerms
) -> list[Subject]:
    """The spells that meet ``where``, split by the column ``by``. They are weighted if the fit was."""
    condition = Expression(where or "1")
    needed = condition.variables | ({by} if by else set())
    table = fitted_table(fit, data, needed)
    if absent := sorted(needed.difference(table.columns)):
        problems = [
            f'no column "{name}" to pick a group by; {suggest(name, table.columns)}' for name in absent
        ]
        raise InputError.listing(data.source, problems)
    table = table.assign(weight=table["weight"] if fit.run.get("weighted") else 1.0)
    table = table[np.broadcast_to(condition.evaluate(table) == 1, len(table)) & (table["weight"] > 0)]
    if table.empty:
        raise InputError(f"{data.source}: none of the fitted spells has {where}. Change that condition.")
    parts = [({by: value}, part) for value, part in table.groupby(by, observed=True)] if by else [({}, table)]
    _require_few(len(parts) * len(settings))
    subjects, columns = [], list(fit.tables["typical"])
    columns += ["mother"] * any("mother" in term.keys for term in added.terms.values())
    for (group, part), setting in product(parts, settings):
        frame = _with(fit, part[columns], setting, added).assign(_=0)
        kinds = frame.groupby(list(frame), observed=True, dropna=False, sort=False).ngroup().to_numpy()
        first = np.unique(kinds, return_index=True)[1]
        name = _named(where or "", _named(setting=group), setting=setting)
        label = _worded(
            fit, fit.labels.name(condition) if where else "", _worded(fit, setting=group), setting=setting
        )
        subjects.append(Subject(name, label, frame.iloc[first], np.bincount(kinds, part["weight"])))
    return subjects


def mother_in(
    fit: Fit, table: pd.DataFrame, mother: object, settings: list[Setting], added: AddedTerms
) -> list[Subject]:
    """Her open spell, or if she has none, another spell like her last."""
    wanted = level_name(mother).split()
    names = {value: level_name(value) for value in table["mother"].unique()}
    found = [value for value, name in names.items() if name.split() == wanted]
    if len(found) != 1:
        hint = suggest(level_name(mother), [" ".join(name.split()) for name in names.values()])
        raise InputError(f'{fit.run["source"]}: no mother "{mother}" is among those fitted; {hint}')
    hers = table[table["mother"] == found[0]]
    last, name = hers.iloc[-1], f"mother {' '.join(wanted)}"
    if last["closed"]:
        waited, history = 0.0, hers
        notices = [f"The last fitted spell of {name} ended in a birth. This is for a new spell like it."]
    else:
        waited, history, notices = float(last["months"]), hers.iloc[:-1], []
    if not fit.spec.effects.mother:
        notices.append("The model has no mother effects, so her earlier spells don't change the prediction.")
    known = {"waited": waited, "history": history, "cluster": last.get("cluster"), "notices": tuple(notices)}
    return [
        Subject(
            _named(name, setting=s),
            _worded(fit, f"M{name[1:]}", setting=s),
            _with(fit, hers.iloc[-1:], s, added),
            **known,
        )
        for s in settings
    ]
