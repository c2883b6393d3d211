"""Birth histories, spells and rain in the package's own units, and the variables that follow from them."""

from bayes_fertility.histories.tables import Data, Episodes, Histories, Rain, Spells
from bayes_fertility.histories.variables import (
    VARIABLES,
    Birth,
    birth_variables,
    calendar_month,
    calendar_year,
    century_month,
)

__all__ = [
    "VARIABLES",
    "Birth",
    "Data",
    "Episodes",
    "Histories",
    "Rain",
    "Spells",
    "birth_variables",
    "calendar_month",
    "calendar_year",
    "century_month",
]
