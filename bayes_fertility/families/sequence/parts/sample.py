"""The mothers and births that a sequence model is fitted to, and what each birth contributes."""

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.families.sequence.spec import SequenceSpec
from bayes_fertility.histories import VARIABLES, Data, Histories
from bayes_fertility.histories.missing import complete_cases
from bayes_fertility.histories.variables import AFTER_DEATH, NEED_SEX
from bayes_fertility.spec.design import require_variables

SHORTEST = 0.5  # months: what an open interval or a lower bound of zero months counts as

BY_HUSBAND = "male_sterilised"


def fitted_histories(spec: SequenceSpec, data: Data) -> Histories:
    """The histories that the likelihood covers. Whatever is left out is counted, or named in a notice."""
    if not isinstance(data, Histories):
        raise DataError(
            f"{data.source} is a table of spells, and {spec.name} needs one row per birth, with `mother`, "
            "`mother_born`, `observed_until` and `born`."
        )
    names = spec.variables
    data = data.with_columns(names - VARIABLES)
    derived = VARIABLES if "female" in data.table else VARIABLES - NEED_SEX
    if needing := sorted((names & VARIABLES) - derived):
        raise DataError(
            f"{data.source} has no column `sex`, which {', '.join(needing)} of {spec.name} need. "
            "Add it, or take those terms out."
        )
    require_variables(data.source, spec.formulas, [*data.available, *sorted(derived)])
    data = data.exclude(data.table["born"].isna(), "no birth")
    if spec.until_age is not None:
        data = _until_age(data, spec.until_age)
    data = data.exclude(data.table["multiple"] > 0, "multiple birth")
    gaps = data.table.groupby("mother", observed=True)["born"].diff()
    data = data.exclude(gaps < spec.shortest_interval, f"an interval under {spec.shortest_interval} months")
    if spec.sterilisation == "female" and uses_sterilisation(spec, data):
        data = _only_female_sterilisation(data)
    if data.table.empty:
        raise DataError(
            f"{data.source}: no mother of single births is left to fit. Check the dates of birth."
        )
    data = complete_cases(data, names, spec.formulas.values())
    data = data.complete(["sterilised"] * uses_sterilisation(spec, data))
    if spec.sterilisation and "continuation" not in spec.equations and _any_sterilised(data):
        data = data.with_notice("Sterilisation is ignored, since the model has no continuation equation.")
    return data


def _only_female_sterilisation(data: Histories) -> Histories:
    data = data.with_columns([BY_HUSBAND])
    table = data.table
    if BY_HUSBAND not in table:
        notice = f"The data has no `{BY_HUSBAND}`, so every sterilisation is taken to be the mother's own."
        return data if data.twin_of else data.with_notice(notice)
    his = (table[BY_HUSBAND] == 1) & (table["sterilised"] > 0)
    data = data.with_table(table.assign(sterilised=table["sterilised"].mask(his, 0)))
    notice = (
        f"Mothers whose husband is sterilised count as not sterilised: {table['mother'][his].nunique():,}."
    )
    return data.with_notice(notice) if his.any() else data


def _any_sterilised(data: Histories) -> bool:
    return "sterilised" in data.table and bool((data.table["sterilised"] > 0).any())


def uses_sterilisation(spec: SequenceSpec, data: Histories) -> bool:
    return bool(spec.sterilisation) and "continuation" in spec.equations and _any_sterilised(data)


def _until_age(data: Histories, age: float) -> Histories:
    """Leave out births after ``age``. A mother who had such a birth wasn't sterilised by then."""

    def late(table: pd.DataFrame) -> pd.Series:
        return table["born"] > table["mother_born"] + 12 * age

    first = ~data.table["mother"].duplicated()
    data = data.exclude(late(data.table) & first, f"first birth after age {age:g}")
    table, after = data.table, late(data.table)
    if not after.any():
        return data
    if "sterilised" in table:
        table = table.assign(
            sterilised=table["sterilised"].mask(table["mother"].isin(table["mother"][after]), 0)
        )
    notice = f"Births after age {age:g}, where observation ends, are left out: {after.sum():,}."
    return data.with_table(table[~after]).with_notice(notice)


def outcomes_of(spec: SequenceSpec, data: Histories, births: pd.DataFrame) -> pd.DataFrame:
    """What followed each birth.

    `mother` counts from 0, and `order` too. `died` enters if `observed`. `closed` says whether another birth
    followed, and `sterilised` whether she was sterilised after this one. The interval that the birth opens
    lasted from `shortest` to `longest` months; the two are equal if it is exact, or open.
    """
    mother = pd.factorize(births["mother"])[0]
    closed = np.append(mother[1:] == mother[:-1], False)
    born = births["born"].to_numpy(float)
    end = births["observed_until"].to_numpy(float)
    if spec.until_age is not None:
        end = np.minimum(end, births["mother_born"].to_numpy(float) + 12 * spec.until_age)
    earliest, latest = (births[name].to_numpy(float) for name in ("born_earliest", "born_latest"))
    if not spec.windows:
        earliest = latest = born
    shortest, longest = _next_interval(earliest, latest)
    sterilised = births["sterilised"].to_numpy(float) > 0 if uses_sterilisation(spec, data) else False
    return pd.DataFrame(
        {
            "mother": mother,
            "order": births["order"].to_numpy(int) - 1,
            "died": births["died"].to_numpy(bool),
            "observed": births["observed"].to_numpy(bool),
            "closed": closed,
            "sterilised": sterilised & ~closed,
            "follow_up": np.maximum(end - born, SHORTEST),
            "shortest": np.maximum(np.where(closed, shortest, end - born), SHORTEST),
            "longest": np.maximum(np.where(closed, longest, end - born), SHORTEST),
        }
    )


def _next_interval(earliest: np.ndarray, latest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The measurement interval of the time from each row's birth to the next row's.

    Let the two dates' measurement intervals be a and b months wide. The time's is centred on the difference
    of their middles and is sqrt(a^2 + b^2 - 1) wide, which gives it the variance of the two errors together.
    With one date exact, that is just the range of possible intervals.
    """
    middle, months = (earliest + latest) / 2, latest - earliest + 1
    length = np.roll(middle, -1) - middle
    width = np.sqrt(months**2 + np.roll(months, -1) ** 2 - 1)
    half = np.where(width > 1, width / 2, 0.0)
    return length - half, np.maximum(length + half, np.where(half > 0, 2 * SHORTEST, 0.0))


def misplaced_variables(spec: SequenceSpec) -> list[str]:
    """Variables that aren't known yet when an equation's outcome is decided."""
    return [
        f'{equation}: "{name}" depends on whether this child dies, which is what the equation explains; '
        "use previous_died, or take it out"
        for equation in ("mortality", "first_mortality")
        for name in sorted(spec.formulas[equation].variables & (AFTER_DEATH | {"death_age"}))
    ]
