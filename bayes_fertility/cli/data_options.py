"""The options that settle how a data file is read, shared by every command that takes one."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from bayes_fertility.errors import InputError

_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "column": (
        list[str] | None,
        "OURS=YOURS",
        "Use a column under another name, as in mother=id. Repeatable.",
    ),
    "dates": (
        str | None,
        "ORDER",
        "How to read 03/04/1990: dmy, mdy or ymd; excel for a sheet's day numbers.",
    ),
    "latest_year": (int | None, "YEAR", "Two-digit years fall in the hundred years up to this one."),
    "decimal": (str | None, "MARK", "The decimal mark, a point or a comma, if the file leaves it open."),
    "encoding": (str | None, "NAME", "The encoding of text that isn't Unicode, such as cp1251."),
    "sheet": (str | None, "NAME", "The sheet of a workbook."),
    "member": (str | None, "NAME", "The file in a zip or a folder."),
    "survey": (str | None, "CODE", "One survey of a file that holds several."),
    "calendar": (str | None, "gregorian", "A survey's local dates have been converted already."),
}


def reads_data(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reading options. It receives one `ReadOptions`, in its parameter ``reading``."""
    signature = inspect.signature(command, eval_str=True)
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                kind, typer.Option(metavar=metavar, help=text, rich_help_panel="Reading the data")
            ],
        )
        for name, (kind, metavar, text) in _OPTIONS.items()
    ]
    parameters = [p for p in signature.parameters.values() if p.name != "reading"] + added

    @functools.wraps(command)
    def wrapper(*arguments: Any, **keywords: Any) -> None:
        from bayes_fertility.histories.readers import ReadOptions

        given = {name: keywords.pop(name, None) for name in _OPTIONS}
        columns = _mapping(given.pop("column") or [])
        command(*arguments, **keywords, reading=ReadOptions(columns=columns, **given))

    wrapper.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def _mapping(pairs: list[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for pair in pairs:
        ours, _, theirs = (part.strip() for part in pair.partition("="))
        if not ours or not theirs:
            raise InputError(
                f'--column "{pair}": give our name and then the file\'s, as in --column mother=id.'
            )
        if columns.setdefault(ours, theirs) != theirs:
            raise InputError(f'--column: "{ours}" is mapped twice. Keep one.')
    return columns
