"""Surveys that count in a local calendar. Intervals and ages are the same in any; years are not."""

import datetime
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_fertility.histories import calendar_year
from bayes_fertility.histories.readers.options import ReadOptions


def calendar_shift(country: str, interview: np.ndarray, options: ReadOptions) -> np.ndarray:
    """Months from each interview's calendar to the Gregorian. Only Ethiopia's can't be told by its years."""
    if options.calendar == "gregorian":
        return np.zeros(len(interview))
    rules = {
        "NP": [(interview > 1700, -681), (interview < 800, 519)],  # Bikram Sambat, in 1996 with two digits
        "AF": [(interview < 1300, 255)],  # Solar Hijri, counted from 1300
        "ET": [(np.ones(len(interview), dtype=bool), 92)],
        # A file that doesn't name its country: Thai and Nepali years lie far in the Gregorian future.
        "": [(interview > 7000, -543 * 12), ((interview > 1700) & (interview <= 7000), -681)],
    }.get(country, [])
    return sum((months * rows for rows, months in rules), np.zeros(len(interview)))


def note_shift(shift: np.ndarray, survey: pd.Series, note: Callable[[str], None]) -> None:
    for months in np.unique(shift[shift != 0]):
        whose = (
            f" of {', '.join(sorted(survey[shift == months].unique())[:8])}" if survey.nunique() > 1 else ""
        )
        note(
            f"dates{whose} in the local calendar were moved by {int(months):+d} months, to the Gregorian. "
            "If they are Gregorian already, say so with --calendar gregorian."
        )


def note_future(observed_until: pd.Series, note: Callable[[str], None]) -> None:
    if (year := calendar_year(observed_until.max())) > datetime.date.today().year + 20:
        note(
            f"observation ends as late as {year:.0f}. If its dates are in a local calendar, such as Nepal's, "
            "intervals and ages are right, but `year` is not."
        )
