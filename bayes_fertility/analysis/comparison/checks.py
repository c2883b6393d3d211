"""A comparison in a few sentences, with the checks on simulated data that are not circular."""

import numpy as np
import pandas as pd

from bayes_fertility.analysis.comparison.kinds import COUNT_TOLERANCE
from bayes_fertility.analysis.comparison.verdicts import AGREES, DIFFERS, NOT_COMPARABLE


def _judged_estimates(table: pd.DataFrame) -> pd.DataFrame:
    return table[(table["quantity"] == "estimate") & table["z"].notna()]


def coverage(table: pd.DataFrame) -> float:
    rows = _judged_estimates(table)
    return float(rows["published"].between(rows["lower"], rows["upper"]).mean()) if len(rows) else np.nan


def verdict_counts(table: pd.DataFrame) -> list[str]:
    lines = []
    for quantity, name in {"estimate": "Estimates", "derived": "Figures that follow from them"}.items():
        counts = table.loc[
            (table["quantity"] == quantity) & (table["verdict"] != ""), "verdict"
        ].value_counts()
        if len(counts):
            agree, differ, neither = (counts.get(verdict, 0) for verdict in (AGREES, DIFFERS, NOT_COMPARABLE))
            lines.append(f"{name}: {agree} agree, {differ} differ, {neither} not comparable.")
    return lines


def on_simulation(
    table: pd.DataFrame, figures: pd.DataFrame, counts: pd.DataFrame, has_simulations: bool
) -> list[str]:
    """Coverage, which is circular, and then the three checks that are not."""
    estimates = _judged_estimates(table)
    lines = [_coverage_line(estimates), _spread_line(estimates, counts), _descriptives_line(figures)]
    if has_simulations:
        lines.append(_simulations_line(figures))
    return [line for line in lines if line]


def _coverage_line(estimates: pd.DataFrame) -> str:
    if estimates.empty:
        return ""
    share = coverage(estimates)
    size = len(estimates)
    line = f"{share * size:.0f} of {size} published estimates ({share:.0%}) are inside our 95% intervals"
    if size < 5:
        return line + "."
    return (
        f"{line}; z has mean {estimates['z'].mean():.2f} and sd {estimates['z'].std():.2f} (ideally 0 and 1)."
    )


def _spread_line(estimates: pd.DataFrame, counts: pd.DataFrame) -> str:
    ratios = estimates["sd_ratio"].dropna()
    if ratios.empty:
        return ""
    low, median, high = ratios.quantile([0.25, 0.5, 0.75])
    line = f"Check of precision: our sd over the published standard error has median {median:.2f}"
    line += f" (quartiles {low:.2f} and {high:.2f})."
    sizes = (counts["ours"] / counts["value"]).dropna()
    if len(sizes) and abs(sizes.iloc[0] - 1) > 5 * COUNT_TOLERANCE:
        line += (
            f" The sample has {sizes.iloc[0]:.0%} of the paper's size, so expect {sizes.iloc[0] ** -0.5:.2f}."
        )
    return line


def _descriptives_line(figures: pd.DataFrame) -> str:
    rows = figures[(figures["quantity"] == "descriptive") & figures["ours"].notna()]
    free = rows[rows["status"].isin(["", "flagged"]) & (rows["published"] != 0)]
    calibrated = (rows["status"] == "calibrated").sum()
    uncounted = f" {calibrated} that the simulation was calibrated to don't count." if calibrated else ""
    gaps = (free["ours"] / free["published"] - 1).abs().dropna()
    if gaps.empty:
        return f"Check of descriptives: none is left to check.{uncounted}" if calibrated else ""
    worst = free.loc[gaps.idxmax()]
    return (
        f"Check of descriptives: {len(gaps)} differ from the paper's by {gaps.median():.1%} at the median, "
        f'and most in "{worst.label or worst.term}" ({worst.ours:.3g} against {worst.published:.3g}).'
        + uncounted
    )


def _simulations_line(figures: pd.DataFrame) -> str:
    count = (figures["quantity"] == "simulation").sum()
    if not count:
        return (
            "Check of simulations: not run. Run `bayes-fertility counterfactual` on this fit, then `compare`."
        )
    return f"Check of simulations: {count} published results are beside ours in the table of other figures."
