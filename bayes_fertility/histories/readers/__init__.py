"""From a user's file to histories, spells or rain."""

from bayes_fertility.histories.readers.options import ReadOptions
from bayes_fertility.histories.readers.reading import read, read_rain

__all__ = ["ReadOptions", "read", "read_rain"]
