"""What a report is made of. Every string is plain text: each format escapes it for itself."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from bayes_fertility.common.display import as_text


@dataclass(frozen=True)
class Text:
    text: str
    style: str = ""  # "heading", "note", "good" or "bad"


@dataclass(frozen=True)
class Items:
    items: Sequence[str]
    folded: str = ""  # if given, the list opens from this line


@dataclass(frozen=True)
class Code:
    text: str
    folded: str = ""


@dataclass(frozen=True)
class Image:
    png: bytes
    caption: str


@dataclass(frozen=True, eq=False)
class Table:
    name: str  # of its LaTeX file
    caption: str
    frame: pd.DataFrame
    folded: bool = False

    @property
    def text(self) -> pd.DataFrame:
        return as_text(self.frame)

    @property
    def numeric(self) -> set[str]:
        return set(self.frame.select_dtypes("number"))


Block = Text | Items | Code | Image | Table


def notes(texts: Sequence[str]) -> list[Text]:
    return [Text(text, "note") for text in texts]


def pairs(name: str, caption: str, values: dict[str, object]) -> Table:
    """A table of names and values, less those that are unknown."""
    known = [(key, value) for key, value in values.items() if value not in (None, "")]
    return Table(name, caption, pd.DataFrame(known, columns=["item", "value"], dtype=object))
