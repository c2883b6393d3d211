"""Telling a result of an earlier run, which a command may renew, from a user's file of the same name."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from bayes_fertility.common.inputs import require_no_input
from bayes_fertility.errors import InputError

DPI = 130  # of every figure
_HEAD = 2**14  # bytes
# How our files begin, since the first release. A spreadsheet may have saved a table with other separators.
_TABLES = (
    "who,(quantity|months)",
    "scenario,(outcome|order|month)",
    "outcome,month",
    "check,verdict",
    "table,(equation|quantity)",
    "fit,variant",
    "paper,table,finding",
    "variant,status",
    "survey,(status,reused|equation,term)",
    "equation,term,surveys",
)
_BEGINNINGS = {
    ".csv": rb"(\xef\xbb\xbf)?(" + "|".join(_TABLES).replace(",", "[,;]").encode() + b")",
    ".png": rb"\x89PNG.{,100}Matplotlib.{,100}pHYs" + re.escape(round(DPI / 0.0254).to_bytes(4)),
    ".html": rb"\s*<!DOCTYPE html>.{,200}default-src 'none'; img-src data:",
    ".tex": rb"% Needs \\usepackage\{booktabs,longtable",
    ".json": rb'\{\s*"title": .*"outcomes"',
    ".npz": rb"PK.{28}notes\.npy",
}


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_HEAD)
    except OSError:
        return b""


def is_ours(path: Path) -> bool:
    pattern = _BEGINNINGS.get(path.suffix.lower())
    return bool(pattern and re.match(pattern, _head(path), re.DOTALL))


def is_simulated(path: Path) -> bool:
    """Whether it is a table that `simulate` wrote."""
    return _head(path).partition(b"\n")[0].endswith(b",twin_of")


def require_replaceable(paths: Iterable[Path], overwrite: bool, ours_too: bool = True) -> None:
    """Refuse an input, and without ``overwrite`` any file but (if ``ours_too``) an earlier result."""
    present = [path for path in paths if os.path.lexists(path)]
    require_no_input(present)
    if folders := [path for path in present if path.is_dir()]:
        raise InputError(f"{folders[0]} is a folder, and a result has that name. Move it, or choose another.")
    others = [str(path) for path in present if not (overwrite or (ours_too and is_ours(path)))]
    if others:
        raise InputError(
            f"The results would replace {', '.join(others)}. Move {'them' if len(others) > 1 else 'it'}, "
            "write somewhere else, or allow it with --overwrite (in Python, overwrite=True)."
        )
