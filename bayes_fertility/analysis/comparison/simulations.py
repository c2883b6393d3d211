"""A fit's saved counterfactuals, under the names that published tables give them."""

from pathlib import Path

import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.spec.parameters import Key


def read_simulations(folder: Path) -> dict[Key, float]:
    """Our figure for each published one, by scenario and term; none if no scenario has been run."""
    figures: dict[Key, float] = {}
    for name in ("counterfactuals.csv", "counterfactuals_by_order.csv"):
        if (folder / name).is_file():
            try:
                figures |= _figures(pd.read_csv(folder / name))
            except (OSError, ValueError, KeyError) as error:
                message = (
                    f"{folder / name}: can't be read ({error}). Run `counterfactual` again, or delete it."
                )
                raise DataError(message) from error
    return figures


def _figures(table: pd.DataFrame) -> dict[Key, float]:
    """Papers report a percent change where there is one, else the level, and `change(x)` in x's own unit."""
    figures = {}
    for row in table.to_dict("records"):
        term = f"{row['outcome']}[{row['order']}]" if "order" in row else row["outcome"]
        if pd.notna(row["published"]):
            as_level = row["scenario"] == "benchmark" or pd.isna(row["change_percent"])
            figures[row["scenario"], term] = float(row["level" if as_level else "change_percent"])
        if pd.notna(row.get("published_change")):
            figures[row["scenario"], f"change({term})"] = float(row["change"])
    return figures
