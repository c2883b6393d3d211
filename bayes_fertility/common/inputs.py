"""The files that have been read as data, rain, specs, scenarios or published tables. None is ever replaced.

A file is known by what the file system calls it, so that a link or another spelling of its path is the same.
"""

import os
from collections.abc import Iterable
from pathlib import Path

from bayes_fertility.errors import InputError

_READ: dict[tuple[object, ...], set[str]] = {}  # the names that each file was read under


def _identity(path: Path) -> tuple[object, ...] | None:
    """With its size and time, since a deleted file's number passes to another. Some disks number none."""
    try:
        found = path.stat()
    except (OSError, ValueError):
        return None
    where = (found.st_dev, found.st_ino) if found.st_ino else os.path.normcase(path.resolve())
    return where, found.st_size, found.st_mtime_ns


def as_input(path: Path) -> Path:
    """Note that ``path`` is read, and return it."""
    if identity := _identity(path):
        _READ.setdefault(identity, set()).add(path.name)
    return path


def forget_inputs() -> None:
    """At the start of a command."""
    _READ.clear()


def forget_unless_read_as(path: Path, name: str) -> None:
    """For a file that the caller asks for by name: only the source of what is written there counts."""
    if (identity := _identity(path)) and name not in _READ.get(identity, ()):
        _READ.pop(identity, None)


def require_no_input(paths: Iterable[Path]) -> None:
    for path in paths:
        if (identity := _identity(path)) in _READ:
            other = "" if path.name in _READ[identity] else f" (read as {min(_READ[identity])})"
            raise InputError(
                f"{path} is an input{other}, and a result of that name would replace it. Write the results "
                "somewhere else, or rename the file."
            )
