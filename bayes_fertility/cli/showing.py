"""What `fit` prints: one screen, or with `--full` every table and note."""

from collections.abc import Sequence
from pathlib import Path
from textwrap import shorten
from typing import TYPE_CHECKING

from bayes_fertility.cli.compare import show_comparison
from bayes_fertility.cli.console import say, screen_width, show_lines, show_table
from bayes_fertility.common.display import key_last

if TYPE_CHECKING:
    import pandas as pd

    from bayes_fertility.inference.fits import Fit

_VARIANTS, _REASONS = 22, 3


def show_fit(fit: "Fit", folder: Path, more: Sequence[str], full: bool) -> None:
    from bayes_fertility.analysis.comparison import compare_with_published
    from bayes_fertility.output.screen import screen

    comparison = compare_with_published(fit) if fit.spec.published else None
    if full:
        _show_estimates(fit)
        if comparison is not None:
            show_comparison(comparison, everything=False)
        say("")
    show_lines(screen(fit, comparison, folder, None if full else screen_width(), more))


def _show_estimates(fit: "Fit") -> None:
    summary = fit.labels.beside(fit.summary.drop(columns="ess_tail").dropna(axis="columns", how="all"))
    for equation, rows in summary.groupby("equation", sort=False):
        title = f"Estimates: {fit.labels.equation(str(equation))} ({equation})"
        show_table(key_last(rows.drop(columns="equation")), title)
    if not fit.faults and len(fit.tables.get("ratios", ())):
        show_table(fit.labels.worded(fit.tables["ratios"]), "As ratios, with 95% intervals")


def show_variants(table: "pd.DataFrame", full: bool) -> None:
    """On one screen, those that need a look come first, and only the first few reasons are given."""
    table = table.dropna(axis="columns", how="all")
    if full:
        show_table(table, "Variants")
        return
    ordered = table.sort_values("status", key=lambda status: status == "converged", kind="stable")
    show_table(ordered.head(_VARIANTS).drop(columns="message", errors="ignore"), "Variants")
    reasons = ordered.reindex(columns=["variant", "message"]).dropna()
    for variant, message in reasons.head(_REASONS).to_numpy():
        say(shorten(f"{variant}: {message}", 2 * screen_width(), placeholder=" …"), "red")
    counts = ", ".join(f"{count} {status}" for status, count in table["status"].value_counts().items())
    say(f"In all: {counts}. variants.csv and --full have every variant and reason.")
