"""What a report is made of. Every string is plain text: each format escapes it for itself."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from bayes_fertility.common.display import as_text
from bayes_fertility.output.scripts import names_of, right_to_left

_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    # After a row's end, a bracket or a star would be read as an argument of that command.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "≤": r"$\le$", "≥": r"$\ge$"}
    | {"−": "$-$"}
)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
# It has the letters of Europe's Latin alphabets, but for a few, and the usual punctuation.
_NOT_FOR_PDFLATEX = re.compile(r"[^\x00-\u017e–—‘’“”…€]|[ĦħĸĿŀŉŦŧ]")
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
    notes: Sequence[str] = ()  # shown below it
    figures: Sequence[str] = ()  # columns of text that are set like numbers

    @property
    def text(self) -> pd.DataFrame:
        return as_text(self.frame)

    @property
    def numeric(self) -> set[str]:
        return {*self.frame.select_dtypes("number"), *self.figures}


Block = Text | Items | Code | Image | Table


def notes(texts: Sequence[str]) -> list[Text]:
    return [Text(text, "note") for text in texts]


def pairs(name: str, caption: str, values: dict[str, object]) -> Table:
    """A table of names and values, less those that are unknown."""
    known = [(key, value) for key, value in values.items() if value not in (None, "")]
    return Table(name, caption, pd.DataFrame(known, columns=["item", "value"], dtype=object))


def escape(text: object) -> str:
    escaped = _CONTROL.sub(" ", unicodedata.normalize("NFC", str(text))).translate(_ESCAPES)
    return re.sub(
        r"([0-9a-f]{16})(?=[0-9a-f]{16})", r"\1\\allowbreak{}", escaped
    )  # a digest is wider than a column


def _requirements(body: str) -> list[str]:
    """Comments on what compiles it."""
    needs = r"% Needs \usepackage{booktabs,longtable}"
    if not (foreign := _NOT_FOR_PDFLATEX.findall(body)):
        return [needs + r" and \usepackage[T1]{fontenc}" * (not body.isascii() or '"' in body)]
    lines = [
        needs + r" and \usepackage{fontspec}. Compile with xelatex: pdflatex lacks some of its letters.",
        rf"% With \setmainfont, choose a font that has {names_of(foreign)}, or they are left out.",
    ]
    return lines + ["% Text from right to left also needs polyglossia."] * any(map(right_to_left, foreign))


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
        rf"\begin{{longtable}}{{{alignment}}}",
        rf"\caption{{{escape(table.caption + remark)}}} \\",
        *(r"\toprule", heading, r"\midrule", r"\endfirsthead"),
        *(r"\toprule", heading, r"\midrule", r"\endhead"),
        *(*rows, r"\bottomrule", r"\end{longtable}"),
    ]
    return "\n".join([*_requirements("".join(lines)), *lines]) + "\n"
