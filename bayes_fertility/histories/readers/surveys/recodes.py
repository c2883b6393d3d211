"""Covariates that mean the same from DHS, MICS and IPUMS. Each is made only when a model names it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.histories.readers import meanings
from bayes_fertility.histories.readers.codes import blank_labelled
from bayes_fertility.histories.readers.meanings import Convention, Decoder, Note

Make = Callable[[str, np.ndarray, Mapping[float, str], Note], Any]  # from a variable's name, codes and labels


@dataclass(frozen=True)
class Recode:
    variables: tuple[str, ...]  # in each survey, the first that holds anything is used
    make: Make


def education(levels: np.ndarray) -> pd.Categorical:
    names = ["none", "primary", "secondary", "higher"]
    return pd.Categorical(pd.Series(levels).map(dict(enumerate(names))), names).remove_unused_categories()


def _amount(below: float) -> Make:
    def make(name: str, codes: np.ndarray, labels: Mapping[float, str], note: Note) -> np.ndarray:
        return np.where(codes < below, blank_labelled(name, codes, labels), np.nan)

    return make


def _any(name: str, codes: np.ndarray, labels: Mapping[float, str], note: Note) -> np.ndarray:
    return np.sign(_amount(96)(name, codes, labels, note))


def _marriage(**conventions: Convention) -> dict[str, Recode]:
    def flag(*states: str) -> Make:
        def make(name: str, codes: np.ndarray, labels: Mapping[float, str], note: Note) -> np.ndarray:
            status = Decoder(meanings.UNION, conventions[name.lower()])(name, codes, labels, note)
            return np.where(
                np.isnan(status), np.nan, np.isin(status, [meanings.UNION.values[s] for s in states])
            )

        return make

    return {
        "in_union": Recode(tuple(conventions), flag(_NOW)),
        "ever_married": Recode(tuple(conventions), flag(_NOW, _FORMERLY)),
    }


def _mics_education(name: str, codes: np.ndarray, labels: Mapping[float, str], note: Note) -> np.ndarray:
    """Each country has its own levels, so only their labels tell them for sure."""
    if len(meanings.SCHOOLING.of_labels(labels)) > 1:
        return Decoder(meanings.SCHOOLING, {9: None})(name, codes, labels, note)
    first = 0 if (codes == 0).any() or 0 in labels else 1  # round 6 counts from 0
    levels: Convention = dict(enumerate(("none", "primary", "secondary", "higher", "higher"), first))
    note(
        f'"{name}" has no labels that can be read, so {first} is taken as no education, {first + 1} as '
        f"primary, {first + 2} as secondary and {first + 3} or {first + 4} as higher. Check your survey's "
        "codebook."
    )
    return Decoder(meanings.SCHOOLING, {**levels, 8: None, 9: None})(name, codes, labels, note)


_NEVER, _NOW, _FORMERLY = "never married", "in a union", "formerly married"
SCHOOLING = Decoder(meanings.SCHOOLING, meanings.DHS_SCHOOLING)
CATEGORIES = {"education": education, "husband_education": education}  # the others are numbers
DHS = {
    **_marriage(
        v502={0: _NEVER, 1: _NOW, 2: _FORMERLY, 9: None},
        v501={0: _NEVER, 1: _NOW, 2: _NOW, 3: _FORMERLY, 4: _FORMERLY, 5: _FORMERLY, 9: None},
    ),
    "age_at_marriage": Recode(("v511",), _amount(96)),
    "polygynous": Recode(("v505",), _any),
    "husband_education": Recode(("v701",), SCHOOLING),
}
MICS = {
    **_marriage(mstatus={1: _NOW, 2: _FORMERLY, 3: _NEVER, 9: None}),
    "age_at_marriage": Recode(("wagem", "agem"), _amount(96)),
    "education": Recode(("welevel", "melevel"), _mics_education),
}
MICS_CO_WIVES = Decoder(meanings.ANSWER, {1: "yes", 2: "no", 7: None, 8: None, 9: None})
IPUMS = {
    **_marriage(
        marstat={
            10: _NEVER,
            11: _NEVER,
            **dict.fromkeys(range(20, 23), _NOW),
            **dict.fromkeys(range(30, 36), _FORMERLY),
            98: None,
            99: None,
        }
    ),
    "age_at_marriage": Recode(("agefrstmar",), _amount(90)),
    "polygynous": Recode(("wifenum",), _any),
    "education_years": Recode(("edyrtotal",), _amount(90)),
    "husband_education": Recode(("husedlvl",), SCHOOLING),
}
