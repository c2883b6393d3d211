"""Terminal output. Text is never read as markup, since labels come from users' files."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayes_fertility.common.display import cell, printable
from bayes_fertility.errors import Notice

if TYPE_CHECKING:
    import pandas as pd

    from bayes_fertility.output.screen import Line

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130  # exit statuses

Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Also replace files that no earlier run of this command wrote.")
]


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style=style)


def say(text: str, style: str = "") -> None:
    Console().print(_text(text, style), soft_wrap=True)


def screen_width() -> int:
    return Console().width if sys.stdout.isatty() else 100


def show_lines(lines: "Iterable[Line]") -> None:
    """In a pipe a paragraph stays on one line, where a search finds it."""
    for line in lines:
        say("\n".join(line.wrapped(screen_width())) if sys.stdout.isatty() else line.text, line.style)


def notice(text: str) -> None:
    say(f"Note: {text}", "yellow")


@contextmanager
def notices_once() -> Iterator[None]:
    """Print each `Notice` that is raised as a warning as a note, once."""
    show, said = warnings.showwarning, set()

    def showing(message: Warning | str, *rest: Any, **options: Any) -> None:
        if not isinstance(message, Notice):
            show(message, *rest, **options)
        elif str(message) not in said:
            said.add(str(message))
            notice(str(message))

    warnings.showwarning = showing
    try:
        yield
    finally:
        warnings.showwarning = show


def complain(text: str) -> None:
    Console(stderr=True).print(_text(text, "red"), soft_wrap=True)


def show_table(table: "pd.DataFrame", title: str = "", decimals: int | None = None) -> None:
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name, column in table.items():
        numeric = column.dtype.kind in "iuf"
        shown.add_column(_text(str(name)), justify="right" if numeric else "left", overflow="fold")
    if decimals is not None:
        table = table.assign(
            **table.select_dtypes("float").map(f"{{:.{decimals}f}}".format, na_action="ignore")
        )
    for row in table.itertuples(index=False):
        shown.add_row(*(_text(cell(value)) for value in row))
    if title:
        say(f"\n{title}", "bold")
    Console(width=None if sys.stdout.isatty() else 200).print(shown)
