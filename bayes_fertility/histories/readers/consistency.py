"""What every reader does last: narrow uncertain dates, and exclude impossible histories."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.histories import Histories
from bayes_fertility.histories.readers.cells import numbered_rows
from bayes_fertility.histories.tables import FILE_ROW

SHORTEST_GAP = 7  # months between two deliveries
YOUNGEST_MOTHER = 8 * 12
OLDEST_LIKELY_MOTHER = 60 * 12
LONGEST_LIFE = 120 * 12
SAME_DELIVERY_DAYS = 7
MOST_IMPOSSIBLE = 0.2
NO_DEATH_AGE = "a death without an age"
ALIVE_WITH_AGE = "an age at death for a living child"
UNKNOWN_FATE = "a child not known to be alive or dead"
OF_DEATHS = (NO_DEATH_AGE, ALIVE_WITH_AGE, UNKNOWN_FATE)
UNDATED = "a birth without a date"


def examples_of(rows: pd.DataFrame, unit: str | None) -> str:
    """The first few of these rows: by their ``unit`` in a user's table, and by their mothers in a survey."""
    return numbered_rows(unit, np.sort(rows[FILE_ROW])) if unit else numbered_rows("mother", rows["mother"])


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
        UNDATED: born.isna() & has_a_child,
        "a birth after observation ends": born > until,
        "a birth before the mother is 8": born - table["mother_born"] < YOUNGEST_MOTHER,
        "a death after observation ends": born + np.floor(table["death_age"]) > until,
        "1 to 6 months between births": (gap > 0) & (gap < SHORTEST_GAP),
        "observed before her own birth or past age 120": ~(until - table["mother_born"]).between(
            0, LONGEST_LIFE
        ),
    }


def exclude_impossible(
    histories: Histories, more: dict[str, pd.Series], unit: str | None = None
) -> Histories:
    """Count each such mother once, under her first fault. ``more`` has a reader's own, as row masks.

    ``unit`` is what a user's table calls its rows, which messages then cite.
    """
    table = histories.table
    mother = pd.factorize(table["mother"])[0]
    faulty = np.zeros(len(table), dtype=bool)
    dropped, examples = dict(histories.dropped), []
    faults = _faults(table)
    faults |= {reason: rows | faults.get(reason, False) for reason, rows in more.items()}
    for reason, rows in faults.items():
        rows = np.asarray(rows) & ~faulty
        if rows.any():
            dropped[reason] = len(np.unique(mother[rows]))
            faulty |= np.isin(mother, mother[rows])
            shown = ", ".join(str(name) for name in table["mother"][rows].unique()[:3])
            shown += f"; {examples_of(table[rows], unit)}" if unit else ""
            examples.append(
                f"{reason}: {dropped[reason]:,} ({'such as ' * (dropped[reason] > 3)}mother {shown})"
            )
    _refuse_if_common(histories, faulty, examples, max(dropped, key=dropped.__getitem__, default=""))
    if late := ((table["born"] - table["mother_born"] >= OLDEST_LIKELY_MOTHER) & ~faulty).sum():
        histories = histories.with_notice(
            f"{histories.source}: {late:,} births are to mothers of 60 or older. They are kept, "
            "but check the mothers' dates of birth."
        )
    if not faulty.any():
        return histories
    kept = replace(histories, dropped=dropped).with_table(table[~faulty])
    return kept.with_notice(f"{histories.source}: impossible histories were excluded. {'; '.join(examples)}.")


def _refuse_if_common(histories: Histories, faulty: np.ndarray, examples: list[str], commonest: str) -> None:
    """Each survey of a pooled file is judged alone, so that a misread one can't hide among the others."""
    table = histories.table
    first = ~table["mother"].duplicated().to_numpy() & (faulty | table["born"].notna().to_numpy())
    pooled = "survey" in table and histories.kind != "table"
    counts = pd.Series(faulty[first]).groupby(table["survey"].to_numpy()[first] if pooled else first[first])
    for survey, (impossible, mothers) in counts.agg(["sum", "size"]).iterrows():
        if impossible <= MOST_IMPOSSIBLE * mothers:
            continue
        what, remedy = (
            "dates",
            (
                "Check that each date is in the right column and all are in one calendar, that no rows were "
                "left out, and that ages at death are in months, and empty for the living."
            ),
        )
        if commonest in OF_DEATHS:
            what, remedy = (
                "deaths",
                (
                    "Give every dead child its age at death in completed months, leave that empty for the "
                    "living, and check the codes of the column that says who is alive."
                ),
            )
        raise DataError(
            f"{histories.source}: {f'in {survey}, ' * pooled}{impossible:,} of {mothers:,} mothers have an "
            f"impossible history, so its {what} are probably misread:"
            + "".join(f"\n  - {example}" for example in examples)
            + f"\n{remedy}"
        )


def without_filler(death_age: np.ndarray, living: np.ndarray, note: Callable[[str], None]) -> np.ndarray:
    """Some exports give every living child one age at death, such as 0, in place of an empty cell."""
    ages = pd.Series(death_age[living]).value_counts()
    if ages.empty or living.sum() < 5 or ages.iloc[0] < 0.9 * living.sum():
        return death_age
    note(
        f"the children who are said to be alive have {ages.index[0]:g} as an age at death. It is read as "
        "empty."
    )
    return np.where(living & (death_age == ages.index[0]), np.nan, death_age)
