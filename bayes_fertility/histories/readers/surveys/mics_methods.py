"""Sterilisation in MICS, whose variables for methods change their names from round to round.

CP4A is female sterilisation in round 6, but in round 3 it asks whether she wants another child.
"""

import re

import numpy as np

from bayes_fertility.histories.labels import words_of
from bayes_fertility.histories.readers import meanings
from bayes_fertility.histories.readers.meanings import Decoder
from bayes_fertility.histories.readers.sources import Source
from bayes_fertility.histories.readers.surveys.fields import Fields

_ROLES = {"female_sterilisation": "a", "male_sterilisation": "b"}
_TICKED = Decoder(meanings.STERILISED, {0: "not sterilised", 1: "sterilised", 2: "not sterilised", 9: None})


def method_variables(women: Source) -> dict[str, str]:
    """The variables that may say that she or her partner is sterilised, each with the letter that says so."""
    found = {name: name[-1] for name in women.positions if re.fullmatch(r"cp[34][a-z]", name)}
    found = {
        name: letter
        for name, letter in found.items()
        if (method := _labelled_method(women, name)) == "sterilisation" or (letter in "ab" and method is None)
    }
    return {role: letter for role, letter in _ROLES.items() if role in women.mapped} or found


def _labelled_method(women: Source, name: str) -> str | None:
    """By its variable label: "sterilisation", something else, or None if that can't be told."""
    question = words_of(women.described(name).variable)
    if re.search(
        r"\b(heard|ever|know\w*|prefer\w*|want\w*|like|child\w*|entendu|enfants?|hijos?)\b", question
    ):
        return "another question"
    return meanings.METHOD.read(question)


def sterilised(fields: Fields, variables: dict[str, str]) -> np.ndarray | None:
    """For each woman; None if no variable says. A letter is unmistakable, but the number 1 is not."""
    source, used = fields.source, []
    for name, letter in variables.items():
        cells = fields.cells.identifiers(name)
        if not fields.cells.is_numeric(name) and not (cells == 1).any():
            used.append(cells.isin([letter, letter.upper()]).to_numpy())
        elif _is_a_tick(fields, name):
            used.append(
                _TICKED(source.spelled(name), fields.codes(name), source.labels(name), source.note) == 1
            )
    if not used and any(re.fullmatch(r"cp[34][ab]", name) for name in source.positions):
        source.note(
            "no variable is recognised as sterilisation, which is therefore unknown. If there is one, name "
            "it with --column female_sterilisation=NAME."
        )
    return np.any(used, axis=0) if used else None


def _is_a_tick(fields: Fields, name: str) -> bool:
    source = fields.source
    if name in source.mapped or _labelled_method(source, name):
        return True
    if (
        name.startswith("cp4")
        and ("cmcdoiw" in source or f"cp3{name[-1]}" in source)
        and "wm17" not in source
    ):
        return False
    codes, labels = fields.codes(name), source.labels(name)
    readable = not labels or bool(meanings.STERILISED.of_labels(labels).get(1))
    return readable and bool(np.isin(codes[~np.isnan(codes)], [*_TICKED.convention]).all())
