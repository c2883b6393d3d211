"""The z and the verdict of each published number."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.analysis.comparison.kinds import LIMITS, Kind

AGREES, DIFFERS, NOT_COMPARABLE = "agrees", "differs", "not comparable"
CALIBRATED = "the simulation was calibrated to it, so it is no check"
CIRCULAR = "circular: the published estimates are this fit's prior"
HELD = "it is held at a value, and not estimated"
ABSENT = "not in this fit: the data or the variant lacks it"

COLUMNS = [
    *("table", "equation", "term", "published", "published_se", "mean", "sd", "z", "verdict"),
    *("reason", "lower", "upper", "sd_ratio", "corrected", "comparison", "quantity", "label", "note"),
]


def judge(rows: pd.DataFrame, kind: Kind, circular: bool = False, sound: bool = True) -> pd.DataFrame:
    """The rows of ``comparison.csv``, from published rows that have our `mean`, `sd`, `lower` and `upper`."""
    reason = pd.Series([_reason(row, kind) for row in rows.itertuples()], index=rows.index, dtype=object)
    reason = reason.mask(circular & (reason == ""), CIRCULAR)
    reason = reason.mask((reason == "") & (not sound), "the fit is at no maximum of the likelihood")
    judged = (reason == "") & (kind.name in LIMITS)
    spread = rows["se"] if kind.name == "replication" else rows["sd"]
    z = ((rows["mean"] - rows["value"]) / spread).where(judged)
    verdict = np.select([~judged, z.abs() <= LIMITS.get(kind.name, 0)], [NOT_COMPARABLE, AGREES], DIFFERS)
    table = rows.assign(
        published=rows["as_published"],
        published_se=rows["se"],
        corrected=rows["value"].where(rows["corrected"].notna()),
        z=z,
        verdict=verdict if kind.name in LIMITS else "",
        reason=reason,
        sd_ratio=rows["sd"] / rows["se"],
        comparison=kind.name,
        quantity=rows["kind"],
    )
    return table[COLUMNS].reset_index(drop=True)


def _reason(row: Any, kind: Kind) -> str:
    """Why a row can't be judged; empty if it can."""
    if row.status in ("misprint", "unidentified"):
        return f"{row.status}: {row.note}" if row.note else row.status
    if np.isnan(row.mean):
        return ABSENT
    if row.kind == "estimate" and row.sd == 0:
        return HELD
    if not np.isfinite(row.value):
        return "no value is published"
    if kind.name == "replication" and np.isnan(row.se):
        return "no standard error is published"
    if kind.name == "recovery":
        simulation = kind.simulated_from.twin if kind.simulated_from else None
        if row.status == "calibrated":
            return CALIBRATED
        if row.status == "borrowed":
            return row.note
        if simulation and row.term in simulation.assumed.get(row.equation, {}):
            return "the simulation assumes a value of its own"
        if not row.sd > 0:
            return "the fit has no standard error for it"
    return ""
