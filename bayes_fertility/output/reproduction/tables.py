"""A scoreboard's rows as people read them."""

import numpy as np
import pandas as pd
from scipy.stats import norm

from bayes_fertility.analysis.comparison.kinds import LIMITS
from bayes_fertility.analysis.comparison.verdicts import AGREES, DIFFERS, NOT_COMPARABLE
from bayes_fertility.output.report.blocks import Table

NUMBERS = ("published", "its se", "ours", "95% interval", "z")  # columns of text that are set like numbers


def _signed(text: str) -> str:
    return text.replace("-", "−")


def _is_year(value: float) -> bool:
    return 1900 < value < 2100


def number(value: float) -> str:
    """Three significant digits, and never fewer than the whole part has."""
    if not np.isfinite(value):
        return ""
    decimals = int(np.clip(2 - np.floor(np.log10(abs(value) or 100)), 0, 6))
    decimals *= value % 1 != 0  # a count
    return _signed(f"{value:.0f}" if _is_year(value) else f"{value:,.{decimals}f}")


def as_published(value: float) -> str:
    """With every digit that the paper has, less trailing zeros."""
    grouped = abs(value) >= 1000 and not _is_year(value)
    text = f"{value:,.10g}" if grouped else np.format_float_positional(value, trim="-")
    return _signed(text) if np.isfinite(value) else ""


def _rounded(value: float) -> str:
    """A standard error that comes from a t-value has no last digit of its own."""
    return as_published(float(f"{value:.4g}"))


def _interval(rows: pd.DataFrame) -> list[str]:
    ends = zip(rows["lower"], rows["upper"], strict=True)
    return [
        f"{number(lower)} to {number(upper)}" if np.isfinite(lower + upper) else "" for lower, upper in ends
    ]


def _beside(rows: pd.DataFrame) -> dict[str, object]:
    return {
        "published": rows["published"].map(as_published),
        "ours": rows["ours"].map(number),
        "95% interval": _interval(rows),
    }


def headline_rows(board: pd.DataFrame) -> pd.DataFrame:
    return board[board["headline"] > 0].sort_values("headline", kind="stable")


def headlines(board: pd.DataFrame) -> pd.DataFrame:
    """Of one paper."""
    rows = headline_rows(board)
    columns = {"finding": rows["finding"], "where": rows["table"], **_beside(rows)}
    return pd.DataFrame(columns | {"status": rows["status"], "ours rests on": rows["rests_on"]})


def with_reasons(caption: str, rows: pd.DataFrame, folded: bool) -> Table:
    """Published numbers beside ours, with their reasons as numbered notes."""
    reasons = {reason: i for i, reason in enumerate(filter(None, rows["reason"].unique()), start=1)}
    basis = " and ".join(filter(None, rows["rests_on"].unique()))
    notes = [f"Ours rests on {basis}."] * bool(basis) + [f"[{i}] {reason}" for reason, i in reasons.items()]
    return Table(
        caption,
        caption,
        _published_table(rows, reasons, () if folded else ("where",)),
        folded,
        notes,
        NUMBERS,
    )


def _published_table(rows: pd.DataFrame, reasons: dict[str, int], always: tuple[str, ...]) -> pd.DataFrame:
    """A reason stands as its number in ``reasons``. A column that would repeat one value is left out."""
    about = {"where": rows["table"], "column": rows["variant"]}
    about |= {"part": rows["equation"], "ours rests on": rows["rests_on"]}
    about = {name: values for name, values in about.items() if values.nunique() > 1 or name in always}
    beside = _beside(rows)
    beside = {"published": beside["published"], "its se": rows["published_se"].map(_rounded)} | beside
    notes = [f"[{reasons[reason]}]" if reason else "" for reason in rows["reason"]]
    after = {
        "z": rows["z"].map(lambda z: "" if np.isnan(z) else _signed(f"{z:.1f}")),
        "status": rows["status"],
    }
    return pd.DataFrame(
        about | {"row": rows["label"]} | beside | after | {"why": notes, "other readings": rows["readings"]}
    )


def tally(board: pd.DataFrame) -> pd.DataFrame:
    """By paper: how many published numbers have each status, and how many have no figure of ours."""
    flags = {
        "published numbers": True,
        "agree": board["status"] == AGREES,
        "differ": board["status"] == DIFFERS,
        "not comparable": board["status"] == NOT_COMPARABLE,
        "of which without ours": board["ours"].isna(),
    }
    counts = board[["paper"]].assign(**flags).groupby("paper", sort=False).sum()
    if len(counts) > 1:
        counts.loc["all"] = counts.sum()
    return counts.reset_index()


def coverage(board: pd.DataFrame) -> str:
    """Of the estimates that were recovered from simulated data; empty if none was."""
    rows = board[(board["quantity"] == "estimate") & (board["comparison"] == "recovery")]
    rows = rows[rows["status"] != NOT_COMPARABLE]
    if rows.empty:
        return ""
    inside, differ = rows["published"].between(rows["lower"], rows["upper"]), rows["status"] == DIFFERS
    return (
        f"On simulated data, {inside.sum():,} of {len(rows):,} published estimates ({inside.mean():.1%}) lie "
        f"inside our 95% intervals, and {differ.sum()} differ. By chance alone, 95% would lie inside, and "
        f"about {2 * norm.sf(LIMITS['recovery']) * len(rows):.1f} would differ. Columns of one paper share "
        "their random numbers, so a chance difference may appear in several."
    )
