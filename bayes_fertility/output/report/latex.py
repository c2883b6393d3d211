"""A report's tables in LaTeX."""

import re

from bayes_fertility.output.report.blocks import Table

_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    # After a row's end, a bracket or a star would be read as an argument of that command.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\n": " ", "\r": " "}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "≤": r"$\le$", "≥": r"$\ge$"}
    | {"−": "$-$"}
)
_WIDE = 45  # characters from which a column wraps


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
