"""Numbers, tables and results as people read them. Text from users' files stays text."""

import html
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

KINDS = {
    "table": "a table of births",
    "spells": "a table of spells",
    "episodes": "a table of episodes",
    "dhs-births": "a DHS births file",
    "dhs-women": "a DHS women's file",
    "mics": "a MICS survey",
    "ipums": "an IPUMS-DHS extract",
}
_NOTEBOOK_ROWS = 200
_NAMED = 6


def cell(value: Any) -> str:
    """A table's entry. A missing one is empty."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if value != value:
        return ""
    if abs(value) >= 1e9:
        return f"{value:.2g}"
    if abs(value) >= 1000 or (value.is_integer() and abs(value) > 1):
        return f"{value:,.0f}"
    return f"{value:.3f}" if abs(value) >= 0.01 or value == 0 else f"{value:.2g}"


def printable(text: str) -> str:
    """Without the control characters, which a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text)


def some_of(names: Sequence[object]) -> str:
    """The first few names, and how many more there are."""
    more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return "; ".join(map(str, names[:_NAMED])) + more


def as_text(table: "pd.DataFrame") -> "pd.DataFrame":
    """Every entry as `cell` writes it, less the columns that are empty. Whole columns show no decimals."""
    text = table.astype(object).where(table.notna(), None).map(cell)
    for name, column in table.select_dtypes("float").items():
        if (column.dropna() % 1 == 0).all() and column.abs().max() < 1e9:
            text[name] = column.map(lambda value: f"{value:,.0f}" if value == value else "")
    return text.loc[:, (text != "").any()] if len(text) else text


def key_last(table: "pd.DataFrame") -> "pd.DataFrame":
    """A reader looks for a row by its `label`, and needs its `term` only to set a prior or search a file."""
    return table[[*table.columns.drop("term"), "term"]]


def notebook_html(
    title: str, lines: Iterable[str] = (), tables: Mapping[str, "pd.DataFrame"] | None = None
) -> str:
    """What a `_repr_html_` returns: a title, some sentences, and tables by caption."""
    parts = [f"<p><b>{html.escape(title)}</b></p>"]
    parts += [f"<p>{html.escape(line)}</p>" for line in lines if line]
    for caption, table in (tables or {}).items():
        if len(table):
            parts += [f"<p><i>{html.escape(caption)}</i></p>"] * bool(caption)
            parts.append(as_text(table.head(_NOTEBOOK_ROWS)).to_html(index=False, border=0))
            parts += [f"<p>… and {len(table) - _NOTEBOOK_ROWS:,} more rows.</p>"] * (
                len(table) > _NOTEBOOK_ROWS
            )
    # These classes stop Jupyter from reading dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
