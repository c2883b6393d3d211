"""A fit's risks by interval, and what spacing and deaths do, in a few sentences."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

_USUAL = "36-47"


def in_sentences(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    lines = []
    if "risks" in tables:
        risk = tables["risks"]["risk"].iloc[-1]
        bands = tables["risks"][tables["risks"]["risk"] == risk].set_index("preceding_interval")
        shown = dict.fromkeys([bands.index[0], _USUAL if _USUAL in bands.index else bands.index[-1]])
        risks = [f"{_figure(bands.loc[band], 'adjusted', 0)} after {band} months" for band in shown]
        lines.append(f"Deaths per 1,000 ({risk}), by the preceding interval: {'; '.join(risks)}.")
    for row in tables.get("spacing", pd.DataFrame()).to_dict("records"):
        what, percent = row["quantity"].removesuffix(", %"), row["quantity"].endswith("%")
        lines.append(f"{what.capitalize()}: {_figure(row, 'estimate', 1 if percent else 2, '%' * percent)}.")
    return lines


def _figure(row: Any, name: str, decimals: int, unit: str = "") -> str:
    value, lower, upper = (f"{row[key]:.{decimals}f}{unit}" for key in (name, "lower", "upper"))
    return f"{value} ({lower} to {upper})" if pd.notna(row["lower"]) else value
