"""What a report is made of. Every string is plain text: each format escapes it for itself."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from bayes_fertility.common.display import as_text

_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    # After a row's end, a bracket or a star would be read as an argument of that command.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\n": " ", "\r": " "}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "≤": r"$\le$", "≥": r"$\ge$"}
    | {"−": "$-$"}
)
_WIDE = 45  # characters from which a column wraps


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


def escape(text: object) -> str:
    return str(text).translate(_ESCAPES)


def as_latex(table: Table, remark: str = "") -> str:
    """A longtable, to be read with \\input. ``remark`` follows the caption."""
    text, numeric = table.text.map(escape), table.numeric
    for name in numeric.intersection(text.columns):
        text[name] = text[name].map(lambda number: re.sub("^-", "$-$", number))
    alignment = "".join(
        "r" if name in numeric else r"p{0.35\linewidth}" if column.str.len().max() > _WIDE else "l"
        for name, column in table.text.items()
    )
    heading, *rows = (" & ".join(row) + r" \\" for row in [map(escape, text.columns), *text.to_numpy()])
    lines = [
        r"% Needs \usepackage{booktabs,longtable}",
        rf"\begin{{longtable}}{{{alignment}}}",
        rf"\caption{{{escape(table.caption + remark)}}} \\",
        *(r"\toprule", heading, r"\midrule", r"\endfirsthead"),
        *(r"\toprule", heading, r"\midrule", r"\endhead"),
        *(*rows, r"\bottomrule", r"\end{longtable}"),
    ]
    return "\n".join(lines) + "\n"
