"""A paper's published tables, read from CSV and put on the scale of our parameters."""

import functools
import re
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_fertility.common.files import shipped
from bayes_fertility.common.inputs import as_input
from bayes_fertility.errors import SpecError, suggest
from bayes_fertility.spec import Spec
from bayes_fertility.spec.parameters import LEVELS, EffectStructure, Key, as_parameters

HEADLINE = "published"
NUMBERS = ("published", "published_se", "published_t", "corrected")
REQUIRED = ("table", "equation", "term", "published")
COLUMNS = ("table", "variant", "kind", "equation", "term", "label", *NUMBERS, "scale", "status", "note")
KINDS = ("estimate", "derived", "descriptive", "fit", "count", "simulation")
STATUSES = ("", "misprint", "unidentified", "calibrated", "flagged", "borrowed")
_LOADING = re.compile(r"loading\((\w+),(\w+)\)")

# Each scale maps a published number to ours. It has that map's slope, for the delta method, and its inverse.
_Map = Callable[[np.ndarray], np.ndarray]
SCALES: dict[str, tuple[_Map, _Map, _Map]] = {
    "coefficient": (np.positive, np.ones_like, np.positive),
    "negative": (np.negative, np.ones_like, np.negative),
    "percent": (lambda x: x / 100, lambda x: np.full_like(x, 0.01), lambda y: 100 * y),
    # Simulations are in percent.
    "per-thousand": (lambda x: x / 10, lambda x: np.full_like(x, 0.1), lambda y: 10 * y),
    "ratio": (np.log, np.reciprocal, np.exp),
    "log": (np.exp, np.exp, np.log),
    "variance": (np.sqrt, lambda x: 0.5 / np.sqrt(x), np.square),
    "rho": (lambda x: x / np.sqrt(1 - x**2), lambda x: (1 - x**2) ** -1.5, lambda y: y / np.sqrt(1 + y**2)),
}


def on_their_scale(values: pd.Series, scales: pd.Series) -> np.ndarray:
    """Figures of ours as the paper would print them, each on the scale of its row."""
    ours = values.to_numpy(float)
    with np.errstate(all="ignore"):
        return np.select([scales == name for name in SCALES], [maps[2](ours) for maps in SCALES.values()])


def tables_folder(spec: Spec) -> Path:
    """A shipped folder by its name, or any other by its path from the spec's file."""
    if spec.published is None:
        raise SpecError(f"{spec.name} has no published tables. Name their folder as `tables` in [published].")
    name = spec.published.tables
    known = {path.name: path for path in shipped("data").iterdir() if path.is_dir()}
    folder = known.get(name, Path(spec.home, name))
    if not any(folder.glob("*.csv")):
        raise SpecError(f'{spec.name}: published.tables: "{name}" holds no CSV files; {suggest(name, known)}')
    return folder


def read_tables(folder: Path) -> pd.DataFrame:
    """Every row of a folder's CSV files, with these columns added on our scale.

    ``value`` is the correction if there is one and else the published value, ``as_published`` always the
    latter, ``se`` the standard error (from the t-value if only that is published), and ``rounding`` half a
    unit of the last published digit.
    """
    files = tuple(
        (as_input(path), path.stat().st_mtime_ns) for path in sorted(folder.resolve().glob("*.csv"))
    )
    return _read_files(files).copy()


@functools.lru_cache(maxsize=16)
def _read_files(files: tuple[tuple[Path, int], ...]) -> pd.DataFrame:
    """Each file comes with the time of its last change, so that an edited one is read again."""
    rows = pd.concat([_read_file(path) for path, _ in files], ignore_index=True)
    best = rows["corrected"].fillna(rows["published"]).to_numpy()
    se = rows["published_se"].fillna((rows["published"] / rows["published_t"]).abs()).to_numpy()
    value, as_published, slope = np.full((3, len(rows)), np.nan)
    with np.errstate(all="ignore"):
        for name, (ours, derivative, _) in SCALES.items():
            on = (rows["scale"] == name).to_numpy()
            value[on], slope[on] = ours(best[on]), np.abs(derivative(best[on]))
            as_published[on] = ours(rows["published"].to_numpy()[on])
        se = np.where(np.isfinite(se) & (se > 0), se * slope, np.nan)
    return rows.assign(value=value, as_published=as_published, se=se, rounding=rows["rounding"] * slope)


def _read_file(path: Path) -> pd.DataFrame:
    try:
        rows = pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    except (OSError, ValueError) as error:
        raise SpecError(f"{path}: can't be read as a CSV file in UTF-8 ({error}).") from error
    problems = [f'the column "{name}" is missing' for name in REQUIRED if name not in rows]
    problems += [f'unknown column "{c}"; {suggest(c, COLUMNS)}' for c in rows.columns if c not in COLUMNS]
    rows = rows.reindex(columns=list(COLUMNS), fill_value="").fillna("").map(str.strip)
    rows["kind"] = rows["kind"].replace("", KINDS[0])
    rows["scale"] = rows["scale"].replace("", "coefficient")
    for column, allowed in {"kind": KINDS, "scale": tuple(SCALES), "status": STATUSES}.items():
        for row, cell in rows.loc[~rows[column].isin(allowed), column].items():
            problems.append(f'line {row + 2}: unknown {column} "{cell}"; {suggest(cell, allowed[1:])}')
    for column in NUMBERS:
        for row, cell in rows[column].items():
            if cell and np.isnan(_half_unit(cell)):
                problems.append(f'line {row + 2}: {column} is "{cell}", which is not a number')
    if problems:
        raise SpecError.listing(str(path), problems)
    numbers = {column: rows[column].replace("", "nan").astype(float) for column in NUMBERS}
    return rows.assign(rounding=rows["published"].map(_half_unit).astype(float), **numbers)


def _half_unit(text: str) -> float:
    try:
        exponent = Decimal(text).as_tuple().exponent
    except InvalidOperation:
        return np.nan
    return 0.5 * 10.0**exponent if isinstance(exponent, int) else np.nan


def rows_of(rows: pd.DataFrame, variant: str) -> pd.DataFrame:
    """The rows of one published column, and those that hold for every column."""
    belongs = [not cell or names(cell, variant) for cell in rows["variant"]]
    return rows.loc[belongs].reset_index(drop=True)


def names(cell: str, variant: str) -> bool:
    """Whether a pattern such as `a|b*` takes in the variant."""
    return any(fnmatchcase(variant, pattern.strip()) for pattern in cell.split("|"))


def published_variant(spec: Spec) -> str:
    """The name of the published column that this variant of the spec is compared with."""
    return _column(spec, read_tables(tables_folder(spec)))


def _column(spec: Spec, rows: pd.DataFrame) -> str:
    if spec.published and spec.published.variant:
        return spec.published.variant
    results = rows.loc[rows["kind"].isin(["estimate", "fit"]), "variant"].unique()
    return spec.variant if spec.variant and any(names(c, spec.variant) for c in results) else HEADLINE


def rows_for(spec: Spec, kind: str | None = None) -> pd.DataFrame:
    """The rows that this variant is compared with; none if the spec has no published tables."""
    if spec.published is None:
        return pd.DataFrame(columns=[*COLUMNS, "rounding", "value", "as_published", "se"])
    rows = read_tables(tables_folder(spec))
    rows = rows_of(rows, _column(spec, rows))
    return rows if kind is None else rows[rows["kind"] == kind].reset_index(drop=True)


def parameters(spec: Spec) -> pd.Series:
    """The published estimates, corrected and on our scale. Of two for one term, the first counts."""
    if spec.published is None:
        return as_parameters({})
    rows = read_tables(tables_folder(spec))
    estimates = rows[(rows["kind"] == "estimate") & rows["value"].notna()]
    values: dict[Key, float] = {}
    for column in filter(None, [_column(spec, rows), spec.published.fill_from]):
        for row in rows_of(estimates, column).itertuples():
            values.setdefault((row.equation, row.term), row.value)
    return as_parameters(_with_covariances(values))


def _with_covariances(values: dict[Key, float]) -> dict[Key, float]:
    """Replace a published lower triangle of loadings by the random effects' sds and correlations."""
    for level in LEVELS:
        found = [_LOADING.fullmatch(term) for equation, term in values if equation == level]
        loadings = {(match[1], match[2]): values[level, match[0]] for match in found if match}
        own = tuple(row for row, factor in loadings if row == factor)
        if own:
            structure = EffectStructure(own, next((row for row, _ in loadings if row not in own), None))
            matrix = np.array([[loadings.get((row, j), 0.0) for j in own] for row in structure.rows])
            values = {key: x for key, x in values.items() if key[0] != level or not _LOADING.match(key[1])}
            for term, value in zip(structure.terms, structure.reported(matrix), strict=True):
                values.setdefault((level, term), value)
    return values
