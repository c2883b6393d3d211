"""Taking a few of many draws."""

from typing import TypeVar

import numpy as np
import pandas as pd

Rows = TypeVar("Rows", np.ndarray, pd.DataFrame)


def evenly(rows: Rows, count: int) -> Rows:
    """``count`` of the rows, evenly spaced from the first to the last; all of them if there are no more."""
    return rows.take(np.linspace(0, len(rows) - 1, min(count, len(rows))).round().astype(int), axis=0)
