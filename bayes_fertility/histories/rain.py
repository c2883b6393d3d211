"""Monthly rainfall by region."""

from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True, eq=False)
class Rain:
    """``table`` has `region` (text), `year`, `month` (1-12) and `mm`, one row per region and month."""

    table: pd.DataFrame
    source: str = "rain"
    notices: tuple[str, ...] = ()
