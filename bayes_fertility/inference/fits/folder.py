"""A fit's folder: checked before sampling, never overwritten unasked, and filled all at once."""

import json
import re
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_fertility.common.files import as_json, write_csv, write_text
from bayes_fertility.errors import InputError

FIT = "fit.nc"
RUN = "run.json"
CHECKPOINT = "checkpoint.npz"
# What we write beside a fit. It describes that fit, so it goes when the fit is replaced.
_RESULTS = re.compile(
    r"(baseline|chains|checks|check_\w+|comparison(_figures)?|counterfactuals(_\w+)?|derived|kaplan_meier"
    r"|predictions|prediction_curves|seasons|summary)\.(csv|png)|report\.html|counterfactuals\.json"
)


def require_writable(path: Path, overwrite: bool) -> None:
    """Fail now, and not after sampling."""
    try:
        if (path / FIT).exists() and not overwrite:
            raise InputError(
                f"{path} already holds a fit. Choose another folder, or replace it with --overwrite "
                "(in Python, overwrite=True)."
            )
        nearest = next(folder for folder in (path, *path.absolute().parents) if folder.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"{path} can't be written ({error.strerror}). Choose another folder.") from error


@contextmanager
def staged(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch folder, and move its files into ``path`` if the block succeeds, fit.nc last."""
    require_writable(path, overwrite)
    try:
        path.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".staging-", dir=path) as scratch:
            yield Path(scratch)
            if (path / FIT).exists():
                _clear_results(path)
            for file in sorted(Path(scratch).iterdir(), key=lambda file: file.name == FIT):
                file.replace(path / file.name)
        (path / CHECKPOINT).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} can't be written ({error.strerror}). Choose another folder.") from error


def _clear_results(path: Path) -> None:
    try:
        tables = {f"{name}.csv" for name in json.loads((path / RUN).read_text(encoding="utf-8"))["tables"]}
    except (OSError, ValueError, KeyError, TypeError):
        tables = set()
    for file in path.iterdir():
        if file.name in tables or _RESULTS.fullmatch(file.name):
            file.unlink()


def write_tables(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        if len(table) and name.isidentifier():  # a name from a stranger's fit must not be a path
            write_csv(table, path / f"{name}.csv")


def write_run(path: Path, run: Mapping[str, Any]) -> None:
    write_text(json.dumps(as_json(run), indent=2, ensure_ascii=False) + "\n", path / RUN)
