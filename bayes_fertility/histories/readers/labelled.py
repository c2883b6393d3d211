"""The labels in a user's own Stata or SPSS file, which outrank what we assume of its codes."""

import re

import numpy as np
import pandas as pd

from bayes_fertility.histories.labels import words_of
from bayes_fertility.histories.readers import meanings
from bayes_fertility.histories.readers.codes import is_no_value
from bayes_fertility.histories.readers.meanings import Decoder
from bayes_fertility.histories.readers.sources import Source

_NUMBERS = ("cluster", "stratum", "weight", "months", "window", "order", "multiple", "month")
_READ_APART = ("mother", "death_age")
_ROLES = {
    "sex": Decoder(meanings.SEX, {1: "male", 2: "female"}),
    "female": Decoder(meanings.FEMALE, {0: "male", 1: "female"}),
    "closed": Decoder(meanings.CLOSED, {0: "censored", 1: "a birth"}),
    "event": Decoder(meanings.EVENT, {0: "censored", 1: "an event"}),
    "multiple": Decoder(meanings.MULTIPLE, {0: "single", **dict.fromkeys(range(1, 6), "multiple")}),
    "sterilised": Decoder(meanings.STERILISED, {0: "not sterilised", 1: "sterilised"}),
}
_FLAGS = {  # covariates that the shipped specs take to be 1 for yes
    "died": Decoder(meanings.DIED, {0: "alive", 1: "dead"}),
    "urban": Decoder(meanings.URBAN, {0: "rural", 1: "urban"}),
}
_OTHER_UNIT = r"\b(days|weeks|years|jours|annees|dias|anos)\b"
_AGAINST = {  # what a column's name or label must not say, unless it says the second too; and our reading
    "death_age": (_OTHER_UNIT, r"month|mois|meses", "months"),
    "months": (_OTHER_UNIT, r"month|mois|meses", "months"),
    "closed": (
        r"^(is |right )?(censor|open)",
        r"birth|closed|event",
        "1 for a birth and 0 for a censored spell",
    ),
}


def by_labels(source: Source, name: str, column: pd.Series) -> pd.Series:
    """The column as its labels have it: with roles decoded, missing codes empty, and categories named."""
    _note_title(source, name)
    labels = source.labels(name)
    if not labels or name in _READ_APART:
        return column
    if not pd.api.types.is_numeric_dtype(column):  # text, beside an IPUMS codebook
        return column
    codes = set(column.dropna().unique())
    is_role = name in _ROLES and (name != "event" or "stop" in source)
    if is_role and max(codes, default=0) < 100 and _ROLES[name].coding.of_labels(labels):
        decoded = _decoded(source, name, column, _ROLES[name])
        return decoded.map({0.0: "male", 1.0: "female"}) if name == "sex" else decoded
    if codes and codes <= set(labels) and name not in _NUMBERS and not (codes <= {0, 1} and name != "sex"):
        named = list(dict.fromkeys(labels[code] for code in sorted(codes)))
        if unknown := [code for code in codes if is_no_value(labels[code], at_start=True)]:
            source.note(
                f'in "{source.spelled(name)}", {_shown(source, name, unknown)} is a category like the '
                "others. To exclude those mothers instead, make it a missing value."
            )
        return column.map(labels).astype(pd.CategoricalDtype(named))
    column = _without_missing_codes(source, name, column)
    codes = set(column.dropna().unique())
    if codes <= {0, 1} and name in _FLAGS:
        return _decoded(source, name, column, _FLAGS[name])
    if name not in ("cluster", "stratum", "region"):
        _note_other_codes(source, name, codes)
    return column


def _decoded(source: Source, name: str, column: pd.Series, decode: Decoder) -> pd.Series:
    values = decode(source.spelled(name), column.to_numpy(float), source.labels(name), source.note)
    return pd.Series(values, column.index)


def _shown(source: Source, name: str, codes: list[float]) -> str:
    return ", ".join(f'{code:g} ("{source.labels(name)[code]}")' for code in sorted(codes)[:6])


def _without_missing_codes(source: Source, name: str, column: pd.Series) -> pd.Series:
    codes = [
        code for code, label in source.labels(name).items() if is_no_value(label) and (column == code).any()
    ]
    if not codes or name in ("cluster", "stratum"):
        return column
    rows = column.isin(codes)
    source.note(
        f'in "{source.spelled(name)}", {_shown(source, name, codes)} {"are" if len(codes) > 1 else "is"} '
        f"read as missing, in {rows.sum():,} rows."
    )
    return column.mask(rows)


def _note_other_codes(source: Source, name: str, codes: set[float]) -> None:
    labels, spelled = source.labels(name), source.spelled(name)
    amounts = sorted(codes - set(labels))
    if codes <= {0, 1}:
        zero, one = (words_of(labels.get(code, "")) for code in (0, 1))
        if words_of(name) == zero or re.search(meanings.YES, zero) or re.fullmatch(meanings.NO, one):
            source.note(
                f'"{spelled}" enters as its codes, which are {_shown(source, name, [*codes & {*labels}])}.'
            )
    elif amounts and len(amounts) <= len(codes) / 2:
        source.note(
            f'"{spelled}" has labels, but none for {", ".join(f"{code:g}" for code in amounts[:6])}, so it '
            f"is read as numbers. If its codes are categories, label them all, or write C({name}) in the "
            "formula."
        )
    elif amounts:
        reach = 1 + np.ptp(amounts) / 4
        apart = [
            code
            for code in codes.intersection(labels)
            if (code < min(0, amounts[0]) or code > amounts[-1] + reach) and f"{code:g}" not in labels[code]
        ]
        if apart:
            source.note(
                f'"{spelled}" mixes amounts with codes, which are read as amounts too: '
                f"{_shown(source, name, apart)}. Recode them, or leave their cells empty."
            )


def _note_title(source: Source, name: str) -> None:
    if name in _AGAINST:
        against, unless, reading = _AGAINST[name]
        for title in (source.described(name).variable, source.spelled(name)):
            if re.search(against, words_of(title)) and not re.search(unless, words_of(title)):
                source.note(
                    f'"{name}" is read as {reading}, but the file calls it "{title}". Check its values.'
                )
