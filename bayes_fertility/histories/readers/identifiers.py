"""Identifiers: those made of several parts, and those that are one but for letter case or blanks."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

_IDLE_BLANK = re.compile(r" (?:(?<!\d )|(?!\d))")  # one that isn't between two digits


def as_text(cell: object) -> str:
    whole = isinstance(cell, float | np.floating) and float(cell).is_integer()
    return str(int(cell)) if whole else str(cell)  # type: ignore[call-overload]


def joined(parts: Sequence[pd.Series]) -> pd.Series:
    """The parts of each row as one text. Equal rows share it, which keeps a long file small."""
    if len(parts) == 1:
        return parts[0]
    codes, rows = pd.MultiIndex.from_arrays(parts).factorize()
    texts = np.array(["-".join(map(as_text, row)) for row in rows], dtype=object)
    return pd.Series(texts[codes], parts[0].index, dtype=object)


def spelling_key(text: str) -> str:
    """The same for texts that differ by letter case, blanks or a final point.

    A blank between two digits is kept, as one: DHS's "9  1 12" and "9 11  2" are two women.
    """
    words = unicodedata.normalize("NFKC", text).casefold().strip().removesuffix(".").split()
    return _IDLE_BLANK.sub("", " ".join(words))


def one_spelling(mother: pd.Series, facts: Sequence[object], note: Callable[[str], None]) -> pd.Series:
    """Spellings of one identifier become the commonest, where their rows agree in all the ``facts``.

    With no facts to go by, or with facts that differ, they stay apart and get a notice.
    """
    if pd.api.types.is_numeric_dtype(mother):
        return mother
    counts = mother.value_counts(sort=False).sort_values(ascending=False, kind="stable")
    spellings = pd.Series(counts.index, counts.index, dtype=object).map(as_text)
    keys = spellings.map(spelling_key)
    padded = keys.map(lambda key: key.lstrip("0"))  # "007" may be "7", but only its owner can tell
    if not padded.duplicated().any():
        return mother
    key = mother.map(keys)
    agree = pd.Series(bool(facts), mother.index)
    for fact in facts:
        agree &= pd.Series(np.asarray(fact), mother.index).groupby(key).transform("nunique") <= 1
    usual = pd.Series(counts.index, counts.index, dtype=object).groupby(keys).transform("first")
    merged = mother.map(usual).where(agree, mother).astype(object)
    if (changed := mother.notna() & (merged != mother)).any():
        note(
            f"{mother[changed].nunique():,} identifiers differ from another only by letter case or blanks, "
            f'and count as the same woman: "{mother[changed].iloc[0]}" is "{merged[changed].iloc[0]}".'
        )
    left = padded[padded.index.isin(merged)]
    if len(alike := left[left.duplicated(keep=False)]):
        first, second = alike.index[alike == alike.iloc[0]][:2]
        note(
            f"{len(alike):,} identifiers differ from another only by letter case, blanks or leading zeros, "
            f'as "{first}" and "{second}" do. They count as different women; if they aren\'t, spell them '
            "alike."
        )
    return merged


def whole_digits(text: str) -> str:
    """An identifier's digits, if a spreadsheet has written it as 1,234 or 1234.0 or 1.234E+03."""
    if text.isdecimal() or not text[0].isdecimal():
        return text
    if re.fullmatch(r"[1-9]\d{0,2}(?:[,. ]\d{3})+", text):
        return re.sub("[,. ]", "", text)
    if re.fullmatch(r"\d(?:[.,]\d+)?[eE]\+(?:0?\d|1[0-4])", text):
        return as_text(float(text.replace(",", ".")))
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def is_rounded(text: str) -> bool:
    """Spreadsheets show 123456789012 as 1.23457E+11, and save what they show."""
    match = re.fullmatch(r"\d[.,](\d+)[eE]\+(\d\d)", text)
    return match is not None and int(match[2]) > max(len(match[1]), 10)
