"""What every reader does last: narrow uncertain dates, and exclude impossible histories."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.histories import Histories

SHORTEST_GAP = 7  # months between two deliveries
YOUNGEST_MOTHER = 8 * 12
OLDEST_LIKELY_MOTHER = 60 * 12
LONGEST_LIFE = 120 * 12
SAME_DELIVERY_DAYS = 7
MOST_IMPOSSIBLE = 0.2


def join_deliveries(mother: pd.Series, born: np.ndarray, day: np.ndarray) -> np.ndarray:
    """``born``, with a twin who came just after the turn of a month given the month of the first."""
    births = pd.DataFrame({"mother": np.asarray(mother), "born": born, "day": day}).dropna()
    births = births.sort_values(["mother", "day"])
    starts = (births["mother"] != births["mother"].shift()) | (births["day"].diff() > SAME_DELIVERY_DAYS)
    joined = born.copy()
    joined[births.index] = births["born"].groupby(starts.cumsum()).transform("first")
    return joined


def narrow_windows(table: pd.DataFrame, placed: np.ndarray) -> None:
    """Clip measurement intervals so that births stay in order, `SHORTEST_GAP` apart and under observation.

    ``table`` is sorted, and changed in place. Births not yet ``placed`` move to the middle of what is left.
    With k a delivery's number and g the gap, the earliest month is g k + max over j <= k of
    (earliest_j - g j), and the latest likewise from the other end. A history that can't be arranged is left
    as it is, for `exclude_impossible` to find.
    """
    born, earliest, latest = table["born"], table["born_earliest"], table["born_latest"]
    if not (latest > earliest).any():
        return
    mother = (~table["mother"].duplicated()).cumsum()
    delivery = (~table.duplicated(["mother", "born"])).cumsum()
    steps = SHORTEST_GAP * delivery
    earliest = np.maximum(earliest, table["mother_born"] + YOUNGEST_MOTHER)
    latest = np.minimum(latest, table["observed_until"] - np.floor(table["death_age"].fillna(0)))
    earliest = (earliest.groupby(delivery).transform("max") - steps).groupby(mother).cummax() + steps
    latest = (latest.groupby(delivery).transform("min") - steps)[::-1].groupby(mother).cummin()[::-1] + steps
    possible = ~(earliest > latest).groupby(mother).transform("any")
    born = born.where(placed | ~possible, (earliest + latest) // 2)
    table["born"] = born
    table["born_earliest"] = np.minimum(earliest.where(possible, born), born)
    table["born_latest"] = np.maximum(latest.where(possible, born), born)


def _faults(table: pd.DataFrame) -> dict[str, pd.Series]:
    born, until = table["born"], table["observed_until"]
    later = table["mother"].duplicated()
    has_a_child = table["mother"].duplicated(keep=False) | table["death_age"].notna()
    if "female" in table:
        has_a_child |= table["female"].notna()
    gap = born.diff().where(later)
    return {
        "no date for the mother's birth or the end of observation": table["mother_born"].isna()
        | until.isna(),
        "a birth without a date": born.isna() & has_a_child,
        "a birth after observation ends": born > until,
        "a birth before the mother is 8": born - table["mother_born"] < YOUNGEST_MOTHER,
        "a death after observation ends": born + np.floor(table["death_age"]) > until,
        "1 to 6 months between births": (gap > 0) & (gap < SHORTEST_GAP),
        "observed before her own birth or past age 120": ~(until - table["mother_born"]).between(
            0, LONGEST_LIFE
        ),
    }


def exclude_impossible(histories: Histories, more: dict[str, pd.Series] | None = None) -> Histories:
    """Count each such mother once, under her first fault. ``more`` has a reader's own, as row masks."""
    table = histories.table
    mother = pd.factorize(table["mother"])[0]
    faulty = np.zeros(len(table), dtype=bool)
    dropped, examples = dict(histories.dropped), []
    for reason, rows in (_faults(table) | (more or {})).items():
        rows = np.asarray(rows) & ~faulty
        if rows.any():
            dropped[reason] = len(np.unique(mother[rows]))
            faulty |= np.isin(mother, mother[rows])
            shown = ", ".join(str(name) for name in table["mother"][rows].unique()[:3])
            examples.append(
                f"{reason}: {dropped[reason]:,} ({'such as ' * (dropped[reason] > 3)}mother {shown})"
            )
    impossible = len(np.unique(mother[faulty]))
    mothers = len(np.unique(mother[faulty | table["born"].notna()]))
    if impossible > MOST_IMPOSSIBLE * mothers:
        raise DataError(
            f"{histories.source}: {impossible:,} of {mothers:,} mothers have an impossible history, "
            "so its dates are probably misread:"
            + "".join(f"\n  - {example}" for example in examples)
            + "\nCheck that each "
            "date is in the right column and all are in one calendar, that no rows were left out, "
            "and that ages at death are in months, and empty for the living."
        )
    if late := ((table["born"] - table["mother_born"] >= OLDEST_LIKELY_MOTHER) & ~faulty).sum():
        histories = histories.with_notice(
            f"{histories.source}: {late:,} births are to mothers of 60 or older. They are kept, "
            "but check the mothers' dates of birth."
        )
    if not impossible:
        return histories
    kept = replace(histories, dropped=dropped).with_table(table[~faulty])
    return kept.with_notice(f"{histories.source}: impossible histories were excluded. {'; '.join(examples)}.")
