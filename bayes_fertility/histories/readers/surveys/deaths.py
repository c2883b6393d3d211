"""A survey's answers on a child's survival, which must agree with its age at death."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_fertility.histories.labels import ColumnLabels, words_of
from bayes_fertility.histories.readers import meanings
from bayes_fertility.histories.readers.consistency import (
    ALIVE_WITH_AGE,
    NO_DEATH_AGE,
    UNKNOWN_FATE,
    examples_of,
    without_filler,
)
from bayes_fertility.histories.readers.meanings import Decoder

Note = Callable[[str], None]
# Columns that a survey's reader adds: 1 alive or 0 dead; whether an age was told; her dead children.
ALIVE, AGE_TOLD, DEAD_CHILDREN = "_alive", "_age_told", "_dead_children"


def alive_decoder(labels: ColumnLabels, no: float, note: Note) -> Decoder:
    """1 is yes, and ``no`` the survey's code for no. The variable's label may show that it asks "died?"."""
    question = words_of(labels.variable)
    yes_means, no_means, coding = "alive", "dead", meanings.ALIVE
    if re.search(meanings.DEAD, question) and not re.search(f"{meanings.LIVING}|status|surviv", question):
        note(f'the variable for survival is labelled "{labels.variable}", so yes is read as dead.')
        yes_means, no_means = "dead", "alive"
        coding = meanings.Coding(coding.values, meanings.DIED.read)
    return Decoder(coding, {1: yes_means, no: no_means, 7: None, 8: None, 9: None})


def months_at_death(unit: np.ndarray, number: np.ndarray) -> np.ndarray:
    """Completed months, from an age told in a unit of `meanings.AGE_UNIT`: 1 days, 2 months, 3 years."""
    number = np.where(number < 97, number, np.nan)
    months = {0.5: 0 * number, 1: number // 30, 1.5: 7 * number // 30, 2: number, 3: 12 * number}
    return np.select([unit == code for code in months], list(months.values()), np.nan)


def mark_deaths(table: pd.DataFrame, ages: str, note: Note) -> None:
    """Mark the births whose answers disagree. ``ages`` names the variable that holds the age at death."""
    alive, told = table.pop(ALIVE).to_numpy(float), table.pop(AGE_TOLD).eq(True).to_numpy()
    living, born = alive == 1, table["born"].notna().to_numpy()
    table["death_age"] = without_filler(table["death_age"].to_numpy(float), living, note)
    if living.sum() >= 5 and told[living].mean() > 0.9:
        told = told & ~living
    has_age = table["death_age"].notna().to_numpy()
    dead = (alive == 0) | (told & ~living)
    survey = table["survey"] if "survey" in table else np.zeros(len(table))
    asked = pd.Series(~np.isnan(alive), table.index).groupby(survey).transform("any").to_numpy()
    if not has_age.any() and ages:
        shown = f", though {dead.sum():,} of them died" * bool(dead.any())
        note(f"it lacks {ages}, the age at death, so every child counts as alive{shown}.")
        table[DEAD_CHILDREN] = np.nan
        return
    blind = pd.Series(~has_age & ~asked, table.index).groupby(survey).transform("all")
    if blind.any():
        whose = f"in {', '.join(sorted(table['survey'][blind].unique()))}, " if "survey" in table else ""
        note(f"{whose}nothing says whether a child died, so every child counts as alive.")
    table[NO_DEATH_AGE] = dead & ~has_age
    table[ALIVE_WITH_AGE] = living & (has_age | told)
    table[UNKNOWN_FATE] = born & asked & np.isnan(alive) & ~has_age & ~dead


def note_unlisted_deaths(table: pd.DataFrame, note: Note) -> None:
    """Compare the deaths in each history with the number that she reported."""
    if DEAD_CHILDREN in table:
        short = table.pop(DEAD_CHILDREN) > table.groupby("mother", sort=False)["death_age"].transform("count")
        if short.any():
            note(
                f"{table['mother'][short].nunique():,} mothers reported more dead children than their "
                f"histories show ({examples_of(table[short], None)}). The histories are used as they stand."
            )
