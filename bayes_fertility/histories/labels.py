"""What a Stata, SPSS, DHS or IPUMS file says of its own columns and codes."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ColumnLabels:
    """A column's variable label (empty if it has none), and its value labels by code."""

    variable: str = ""
    values: Mapping[float, str] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.variable or self.values)


def words_of(label: object) -> str:
    """A label in lower case, without accents, and with one blank between its words."""
    bare = re.sub("[\u0300-\u036f'’`]", "", unicodedata.normalize("NFKD", str(label)).casefold())
    return re.sub(r"[\W_]+", " ", bare).strip()
