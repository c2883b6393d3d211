"""A fit's folder: checked before sampling, never overwritten unasked, and filled all at once."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_fertility.common.files import as_json, unwritable, write_csv, write_text
from bayes_fertility.common.folders import held, matching, staging, swap
from bayes_fertility.common.inputs import require_no_input
from bayes_fertility.common.ownership import is_ours, require_replaceable
from bayes_fertility.errors import InputError

FIT = "fit.nc"
RUN = "run.json"
CHECKPOINT = "checkpoint.npz"
# Every family's tables. They are listed so that a clash is found before the fit, and not after it.
TABLES = (
    *("summary", "derived", "priors", "ratios", "typical", "covariates", "spells", "groups", "baseline"),
    *("baseline_steps", "schoenfeld", "kaplan_meier", "log_rank", "typical_woman", "fitted_rain", "seasons"),
    *("risk_by_interval", "interval_density", "birth_months", "seasonal_rain"),
)
VIEWS = (
    r"(baseline|chains|comparison|kaplan_meier|seasons|risk_by_interval|interval_density|birth_months)\.png"
    r"|comparison(_figures)?\.csv|report\.html"
)
VIEWS += r"|(curves|effects|group_effects)\.(csv|png)|term_labels\.csv"
_WRITTEN = rf"fit\.nc|run\.json|({'|'.join(TABLES)})\.csv|{VIEWS}"
# What other commands add. It describes that fit, so it goes when the fit is replaced.
_ADDED = (
    r"(checks|counterfactuals(_by_\w+)?|predictions|prediction_curves|seasons)\.(csv|png)|check_\w+\.png"
    r"|counterfactuals\.json"
)


def stamp(path: Path) -> tuple[int, int] | None:
    """What changes when the fit in a folder is written."""
    try:
        found = (path / FIT).stat()
    except OSError:
        return None
    return found.st_ino, found.st_mtime_ns


def require_no_fit(path: Path, overwrite: bool) -> None:
    if os.path.lexists(path / FIT) and not overwrite:
        raise InputError(
            f"{path} already holds a fit. Choose another folder, or replace it with --overwrite "
            "(in Python, overwrite=True)."
        )


def require_no_input_in(path: Path) -> None:
    """Refuse a folder where an input lies under the name of a result."""
    require_no_input(matching(path, rf"{_WRITTEN}|{_ADDED}|check_\w+\.csv|checkpoint\.npz"))


def require_room(path: Path, overwrite: bool) -> None:
    """Fail now, and not after sampling, if a fit and its report would replace what they mustn't."""
    require_no_input_in(path)
    require_no_fit(path, overwrite)
    latex = filter(is_ours, matching(path, r"report_.*\.tex"))
    require_replaceable([*matching(path, _WRITTEN), *latex], overwrite, ours_too=False)
    require_replaceable([path / CHECKPOINT], overwrite)


@contextmanager
def staged(path: Path, overwrite: bool, source: str = "") -> Iterator[Path]:
    """Yield a scratch folder, and move its files into ``path`` if the block succeeds, fit.nc last.

    A file of the name ``source`` is taken for the fit's data, unless it is a table of the fit in ``path``.
    """
    with held(path):
        require_no_fit(path, overwrite)
        try:
            with staging(path) as stage:
                yield stage
                old = [path / file.name for file in stage.iterdir() if os.path.lexists(path / file.name)]
                if path / source in set(old) - set(_tables_in(path)):
                    raise InputError(
                        f"{path / source} has the name of this fit's data, and a table of results would "
                        "replace it. Choose another folder."
                    )
                require_replaceable(old, overwrite, ours_too=False)
                swap(stage, path, [*old, *_outdated(path)] if overwrite else [], last=FIT)
            if is_ours(path / CHECKPOINT):
                (path / CHECKPOINT).unlink()
        except OSError as error:
            raise unwritable(path, error) from error


def _outdated(path: Path) -> list[Path]:
    files = matching(path, VIEWS)
    if (path / FIT).exists():
        files += [*matching(path, _ADDED), *_tables_in(path), *checks_in(path)]
    return [file for file in files if file.is_file()]


def _tables_in(path: Path) -> list[Path]:
    try:
        names = json.loads((path / RUN).read_text(encoding="utf-8"))["tables"]
        return matching(path, "|".join(re.escape(f"{name}.csv") for name in ("summary", "derived", *names)))
    except (OSError, ValueError, KeyError, TypeError):
        return []


def checks_in(path: Path) -> list[Path]:
    """The tables and plots of the checks that lie in a folder, and no file of a user's with a like name."""
    try:
        names = pd.read_csv(path / "checks.csv", dtype=str)["check"].dropna()
    except (OSError, ValueError, KeyError):
        names = []
    tables = [file for name in names if (file := path / f"check_{name}.csv").parent == path]
    return [*filter(Path.is_file, tables), *filter(is_ours, path.glob("check_*.png"))]


def write_tables(path: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        if len(table) and name.isidentifier():  # a name from a stranger's fit must not be a path
            write_csv(table, path / f"{name}.csv")


def write_run(path: Path, run: Mapping[str, Any]) -> None:
    write_text(json.dumps(as_json(run), indent=2, ensure_ascii=False) + "\n", path / RUN)
