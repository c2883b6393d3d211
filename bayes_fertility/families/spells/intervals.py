"""From any data to the intervals that a `duration` or `cox` spec fits.

A spell starts at a delivery (a multiple birth is one delivery, and its last child is the index child) and
ends at the next, or is still open when observation ends.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError, SpecError, suggest
from bayes_fertility.families.spells.entry import with_entry_caution
from bayes_fertility.families.spells.spec import SpellsSpec
from bayes_fertility.histories import Data, Histories, Spells
from bayes_fertility.histories.missing import complete_cases
from bayes_fertility.histories.selection import in_sample, keep_rows
from bayes_fertility.histories.variables import NEED_SEX, VARIABLES, birth_variables
from bayes_fertility.spec.design import require_variables
from bayes_fertility.spec.expressions import Expression

GESTATION = 9
# What a spell knows beyond its index birth's variables.
SPELL_VARIABLES = ("died_before_conception", "lost_child", "only_boys")
MOTHER_COLUMNS = ("mother", "cluster", "stratum", "weight")


def variables_of(spec: SpellsSpec) -> set[str]:
    """Every variable that the spec's equations and sample use."""
    return _sample_variables(spec) | spec.variables


def _sample_variables(spec: SpellsSpec) -> set[str]:
    names = set(Expression(spec.sample).variables) if spec.sample else set()
    return names | ({"order"} if spec.parities else set())


def spells_of(spec: SpellsSpec, data: Data, also: Iterable[str] = ()) -> Spells:
    """The spells that ``spec`` fits, sorted by mother, with its variables complete.

    ``also`` names further columns to carry along where the data has them; they may have missing values.
    """
    wanted = variables_of(spec)
    data = data.with_columns(wanted | set(also) | (set() if spec.after_twins else {"multiple"}))
    known = {*data.available, *data.table.columns}
    if isinstance(data, Histories):
        known |= {*VARIABLES, *SPELL_VARIABLES}
        known -= set() if "female" in data.table else {*NEED_SEX, "only_boys"} - set(data.available)
    _require_sample_variables(spec, known, data.source)
    require_variables(data.source, spec.formulas, known - {"months", "closed"})
    assert isinstance(data, Histories | Spells)  # `Family.prepare` refuses episodes
    spells = (
        intervals(spec, data) if isinstance(data, Histories) else with_entry_caution(data, wanted | set(also))
    )
    spells = _in_sample(spec, spells)
    if spells.table.empty:
        reasons = "; ".join(f"{count:,} for {reason}" for reason, count in spells.dropped.items())
        raise DataError(
            f"{data.source}: no spell is left to fit (mothers excluded: {reasons or 'none'}). "
            "Check the spec's `parities` and `sample`."
        )
    # A first delivery has no preceding interval. That is no fault of the mother's: the design names it,
    # unless the formula gives it a value with `where`.
    if "preceding_interval" in wanted and isinstance(data, Spells):
        table = spells.table
        later = table["order"] > 1 if "order" in table else table["mother"].duplicated()
        spells = spells.exclude(later & table["preceding_interval"].isna(), "missing preceding_interval")
    if spec.sample:
        wanted -= Expression(spec.sample).guarded - spec.variables
    return complete_cases(spells, wanted - {"preceding_interval"}, spec.formulas.values())


def _require_sample_variables(spec: SpellsSpec, known: set[str], source: str) -> None:
    problems = [
        f'the spec picks its spells (`sample`, `parities`) by "{name}", which the data lacks; '
        + suggest(name, sorted(known))
        for name in sorted(_sample_variables(spec) - known)
    ]
    if problems:
        raise SpecError.listing(source, problems)


def _in_sample(spec: SpellsSpec, spells: Spells) -> Spells:
    if spec.parities:
        spells = spells.complete(["order"])
        listed = ", ".join(map(str, spec.parities))
        spells = keep_rows(
            spells, spells.table["order"].isin(spec.parities).to_numpy(), f"parities {listed}", "spell"
        )
    if not spec.after_twins and "multiple" in spells.table:
        single = spells.table["multiple"].ne(1).to_numpy(bool, na_value=True)
        spells = keep_rows(spells, single, "the intervals after single births", "spell")
    elif not spec.after_twins and not spells.twin_of:
        spells = spells.with_notice("The data has no `multiple`, so intervals after twins can't be left out.")
    return in_sample(spells, spec.sample, "spell") if spec.sample else spells


def intervals(spec: SpellsSpec, histories: Histories) -> Spells:
    """Every spell of the histories, with the variables of the birth that starts it."""
    histories = _counted_children(spec, histories)
    births = birth_variables(histories, spec.death_before, VARIABLES - set(histories.table.columns))
    if "female" in births and "only_boys" not in births:
        boy = 1.0 - births["female"]
        births["only_boys"] = boy.groupby(births["mother"], observed=True).cumprod(skipna=False)
    table = births.drop_duplicates(["mother", "born"], keep="last").reset_index(drop=True)
    closed = table["mother"].duplicated(keep="last").to_numpy()
    months, window = _lengths(spec, table, closed)
    conceived = np.where(closed, table["born"].shift(-1) - table["born"] - GESTATION, np.inf)
    table = table.assign(months=months, closed=closed.astype(int), window=window)
    if "died_before_conception" not in table:
        table["died_before_conception"] = (table["death_age"].to_numpy() < conceived).astype(float)
    return histories.as_spells(table)


def _counted_children(spec: SpellsSpec, histories: Histories) -> Histories:
    """The histories of mothers, without their dead children if the spec counts only the living."""
    histories = histories.exclude(histories.table["born"].isna().to_numpy(), "no birth")
    table = histories.table
    dead = table["death_age"].notna()
    lost = dead.groupby(table["mother"], observed=True).transform
    if "lost_child" not in table:
        histories = histories.with_table(table.assign(lost_child=lost("any").astype(float)))
    if spec.children == "all" or not dead.any():
        return histories
    histories = histories.exclude(lost("all").to_numpy(), "no living child")
    living = histories.table[histories.table["death_age"].isna()]
    return histories.with_table(living).with_notice(
        f"Intervals and birth orders count living children only: {dead.sum():,} who died are left out."
    )


def _lengths(spec: SpellsSpec, table: pd.DataFrame, closed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each spell's months, and the half-width of its measurement interval.

    A closed spell with an uncertain date runs between the middles of the two dates' ranges, give or take
    half of each range and one month: +- 12 between two years. An open one has lasted at least since the
    latest date on which it can have begun.
    """
    until = table["observed_until"].to_numpy(float)
    born, earliest, latest = (table[c].to_numpy(float) for c in ("born", "born_earliest", "born_latest"))
    if not spec.USES_WINDOWS:
        earliest = latest = born
    middle, reach = (earliest + latest) / 2, (latest - earliest) / 2
    both = reach + np.roll(reach, -1)
    months = np.where(closed, np.roll(middle, -1) - middle, until - latest)
    return np.maximum(months, 0.0), np.where(closed & (both > 0), both + 1, spec.window)


def bounds(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each interval can be. They are equal for an exact closed spell.

    A closed spell lies within its measurement interval. An open spell with one of up to a month comes from
    dates, and exceeds ``months - window``; one with a wider one comes from an age in completed years, and
    exceeds ``months`` (Lambert and Rossi 2014, Appendix B).
    """
    months, window = table["months"].to_numpy(float), table["window"].to_numpy(float)
    closed = table["closed"].to_numpy(bool)
    lower = months - np.where(closed | (window <= 1), window, 0.0)
    return np.maximum(lower, 0.0), np.where(closed, months + window, np.inf)


def mother_index(spells: Spells) -> tuple[pd.DataFrame, np.ndarray]:
    """One row per mother, as `Problem.mothers` wants it, and each spell's position among them."""
    table = spells.table
    mothers = table.drop_duplicates("mother")[[name for name in MOTHER_COLUMNS if name in table]]
    return mothers.reset_index(drop=True), pd.factorize(table["mother"])[0]


def counts_of(spells: Spells) -> dict[str, int]:
    """The size of the sample. Each spell starts at a birth, so there are as many `births` as `spells`."""
    table = spells.table
    counts = {"mothers": table["mother"].nunique(), "births": len(table), "spells": len(table)}
    counts["closed"] = table["closed"].sum()
    if "cluster" in table:
        counts["clusters"] = table["cluster"].nunique()
    return {name: int(count) for name, count in counts.items()}
