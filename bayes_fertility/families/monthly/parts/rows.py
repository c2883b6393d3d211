"""The rows of the two equations: the months in which each woman is at risk of a birth, and her children.

A spell runs from the start of risk to the last month in which its closing birth can have happened, or to
the end of observation. Its variables come from the earlier births alone, at their imputed dates.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.families.monthly.parts.sample import child_columns
from bayes_fertility.families.monthly.parts.variables import (
    NEVER,
    OF_LATEST_CHILD,
    WITHOUT_CHILD,
    Months,
    Past,
    Setting,
)
from bayes_fertility.families.monthly.spec import MonthlySpec
from bayes_fertility.histories import Histories, birth_variables

MAX_MONTHS = 50_000_000


@dataclass(frozen=True)
class Outcomes:
    """What the likelihood needs beside the predictors. All rows are sorted by woman."""

    women: int
    month_woman: np.ndarray  # per month at risk
    window_first: np.ndarray  # per birth: the first and the last row of the months in which it can lie
    window_last: np.ndarray
    child_woman: np.ndarray  # per child with a mortality term
    died: np.ndarray


@dataclass(frozen=True)
class MonthRows:
    months: Months
    children: Months
    outcomes: Outcomes
    dates: np.ndarray  # per month at risk
    notices: list[str]


def rows_of(spec: MonthlySpec, data: Histories, setting: Setting) -> MonthRows:
    births = birth_variables(data, spec.death_before, spec.variables | {"died"})
    births["woman"] = pd.Index(setting.women["mother"]).get_indexer(births["mother"])
    past = Past(*(births[name].to_numpy(int) for name in ("woman", "born", "died")))
    spells = _spells(spec, setting.women, births)
    lengths = np.maximum(spells["stop"] - spells["start"] + 1, 0)
    if lengths.sum() > MAX_MONTHS:
        raise DataError(
            f"{data.source} has {lengths.sum():,} woman-months, and at most {MAX_MONTHS:,} can be fitted. "
            "Fit one region at a time, or a sample of the clusters."
        )
    spell = np.repeat(np.arange(len(lengths), dtype=np.int32), lengths)
    row_zero = np.cumsum(lengths) - lengths - spells["start"]  # a spell's row of month m is this plus m
    dates = (np.arange(len(spell)) - row_zero[spell]).astype(np.int32)
    closed = spells["closed"] & (lengths > 0)

    end = births["observed_until"] - max(spec.death_before, spec.leave_out_last)
    followed = (births["born"] <= end).to_numpy()
    children = _children(spec, data, births)
    outcomes = Outcomes(
        women=len(setting.women),
        month_woman=spells["woman"][spell],
        window_first=(row_zero + np.maximum(spells["earliest"], spells["start"]))[closed],
        window_last=(row_zero + spells["stop"])[closed],
        child_woman=children["woman"][followed],
        died=births["died"].to_numpy(float)[followed],
    )
    names = {name: formula.variables for name, formula in spec.formulas.items()}
    born = births["born"].to_numpy(int)[followed]
    return MonthRows(
        Months(names["birth"], setting, past, spells, spell, dates),
        Months(names["mortality"], setting, past, children, np.flatnonzero(followed), born),
        outcomes,
        dates,
        _notices(spec, outcomes, int((spells["closed"] & ~closed).sum()), int((~followed).sum())),
    )


def _spells(spec: MonthlySpec, women: pd.DataFrame, births: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each woman's spells: one up to each delivery, and an open one."""
    deliveries = births.drop_duplicates(["woman", "born"], keep="last")
    inherited = sorted(spec.formulas["birth"].variables & OF_LATEST_CHILD)
    first = pd.DataFrame({"woman": np.arange(len(women)), "born": NEVER})
    first = first.assign(**{name: WITHOUT_CHILD.get(name, 0.0) for name in inherited})
    openers = pd.concat([first, deliveries[list(first)]]).sort_values(["woman", "born"])
    woman, latest = openers["woman"].to_numpy(np.int32), openers["born"].to_numpy(int)
    end = women["observed_until"].to_numpy(int)[woman] - spec.leave_out_last

    def closing(column: str) -> np.ndarray:
        dates = np.full(len(woman), -NEVER)
        dates[:-1][np.diff(woman) == 0] = deliveries[column if spec.windows else "born"]
        return dates

    closed, earliest = closing("born") <= end, closing("born_earliest")
    first_month = women["mother_born"].to_numpy(int)[woman] + 12 * spec.first_age
    return {
        "woman": woman,
        "latest": latest,
        "start": np.maximum(first_month, latest + spec.no_risk_months + 1),
        "earliest": earliest,
        "stop": np.minimum(np.where(closed, closing("born_latest"), earliest - 1), end),
        "closed": closed,
        **{name: openers[name].to_numpy(float) for name in inherited},
    }


def _children(spec: MonthlySpec, data: Histories, births: pd.DataFrame) -> dict[str, np.ndarray]:
    """Each child's own variables, and the date of the delivery before its own."""
    before = births.groupby("woman")["born"].shift(fill_value=NEVER)
    latest = before.groupby([births["woman"], births["born"]]).transform("first")
    own = spec.formulas["mortality"].variables & (OF_LATEST_CHILD | child_columns(spec, data))
    dates = {"woman": births["woman"].to_numpy(np.int32), "latest": latest.to_numpy(int)}
    return dates | {name: births[name] for name in own}


def _notices(spec: MonthlySpec, outcomes: Outcomes, riskless: int, censored: int) -> list[str]:
    windows = int((outcomes.window_last > outcomes.window_first).sum())
    months = max(spec.death_before, spec.leave_out_last)
    texts = {
        f"{riskless:,} births came before age {spec.first_age} or within {spec.no_risk_months} months of "
        "another, where the model allows none. They have no birth term, but count in the history.": riskless,
        f"{censored:,} children were born under {months} months before observation ended. "
        "They have no mortality term, dead or alive.": censored,
        f"{windows:,} births with an uncertain date enter as interval-censored.": windows,
    }
    return [text for text, count in texts.items() if count]
