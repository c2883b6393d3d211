"""Reading back what other commands left in a fit's folder."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.output.report.blocks import Image
from bayes_fertility.spec.parameters import Key

_PNG = b"\x89PNG\r\n\x1a\n"
_WORDS = ("check", "verdict", "sentence", "scenario", "outcome")  # text, even if they look like numbers


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else str(error).strip()
        raise DataError(
            f"{path} can't be read ({cause}). Delete it, and run the command that wrote it again."
        ) from error


def read_table(path: Path, required: Sequence[str] = ()) -> pd.DataFrame:
    """A table as `write_csv` was given it: less the apostrophes that guard a spreadsheet."""
    with _reading(path):
        table = pd.read_csv(path, keep_default_na=False, na_values=[""], dtype=dict.fromkeys(_WORDS, str))
        if lacking := [name for name in required if name not in table]:
            raise ValueError(f"it lacks the columns {', '.join(lacking)}")
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].fillna("").astype(str).str.replace(r"^'(?=\s*[=+\-@])", "", regex=True)
    return table


def read_json(path: Path) -> dict[str, Any]:
    """Empty if there is no such file."""
    with _reading(path):
        found = json.loads(path.read_text(encoding="utf-8")) if path.is_file() else {}
        if not isinstance(found, dict):
            raise ValueError("it holds no JSON object")
    return found


def read_image(path: Path, caption: str) -> Image:
    with _reading(path):
        png = path.read_bytes()
        if not png.startswith(_PNG):
            raise ValueError("it is no PNG image")
    return Image(png, caption)


def read_simulations(folder: Path) -> dict[Key, float]:
    """Our figure for each published one, by scenario and term; none if no scenario has been run."""
    figures: dict[Key, float] = {}
    for name in ("counterfactuals.csv", "counterfactuals_by_order.csv"):
        if (folder / name).is_file():
            try:
                figures |= _figures(pd.read_csv(folder / name))
            except (OSError, ValueError, KeyError) as error:
                message = (
                    f"{folder / name}: can't be read ({error}). Delete it, and run `counterfactual` again."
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
