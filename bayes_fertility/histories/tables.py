"""The two kinds of data: a table of births and a table of spells, each with the record of how it was made."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from bayes_fertility.common import files
from bayes_fertility.common.display import notebook_html
from bayes_fertility.common.inputs import forget_unless_read_as
from bayes_fertility.errors import DataError
from bayes_fertility.histories.labels import ColumnLabels
from bayes_fertility.histories.variables import NEED_SEX

FILE_ROW = "file_row"  # where a row came from: a sheet's line number, or a survey file's record number
_OF_THE_CHILD = {"born", "born_earliest", "born_latest", "female", "multiple"}
_MAY_BE_EMPTY = {"death_age", "sterilised_at"}


@dataclass(frozen=True, eq=False)
class Rain:
    """``table`` has `region` (text), `year`, `month` (1-12) and `mm`, one row per region and month."""

    table: pd.DataFrame
    source: str = "rain"
    notices: tuple[str, ...] = ()


class MoreColumns(Protocol):
    """The part of a survey file that has not been read."""

    @property
    def names(self) -> Collection[str]: ...

    def read(self, names: list[str], table: pd.DataFrame, note: Callable[[str], None]) -> Mapping[str, Any]:
        """The named columns, as arrays aligned with the rows of ``table``. ``note`` takes any notices."""

    def cautions(self, name: str, values: np.ndarray) -> list[str]:
        """What a user should know before this column enters a model."""


@dataclass(frozen=True, eq=False, repr=False)
class _Table:
    table: pd.DataFrame
    source: str = "data frame"  # for messages
    kind: str = "table"  # or "dhs-births", "dhs-women", "mics", "ipums"
    survey: Mapping[str, Any] = field(default_factory=dict)  # `code` (v000), `year`, `ever_married`, ...
    twin_of: str | None = None  # "model" or "model:variant", if simulated from published estimates
    notices: tuple[str, ...] = ()
    dropped: Mapping[str, int] = field(default_factory=dict)  # mothers excluded, by reason
    rain: Rain | None = None
    more: MoreColumns | None = None
    labels: Mapping[str, ColumnLabels] = field(default_factory=dict)  # by column, whether read yet or not

    def __repr__(self) -> str:
        women = self.table["mother"].nunique()
        return f"<{type(self).__name__} from {self.source}: {len(self.table):,} rows, {women:,} women>"

    def _repr_html_(self) -> str:
        """Columns and counts, but no rows: a survey's are licensed, and notebooks get shared."""
        lines = [f"Simulated from the model {self.twin_of}."] * bool(self.twin_of)
        lines += [f"Women excluded ({reason}): {count:,}." for reason, count in self.dropped.items()]
        table = self.table.drop(columns=[FILE_ROW, "mother"], errors="ignore")
        columns = pd.DataFrame({"known": table.count(), "distinct": table.nunique()})
        columns["mean"] = table.mean(numeric_only=True)
        tables = {"The rows are in `table`.": columns.reset_index(names="column")}
        return notebook_html(repr(self)[1:-1], [*lines, *self.notices], tables)

    @cached_property
    def digest(self) -> str:
        """SHA-256 of the table's values, whatever the order of its columns and the file's format."""
        digest = hashlib.sha256()
        for name in sorted(set(self.table.columns) - {FILE_ROW}):
            column = self.table[name]
            if pd.api.types.is_numeric_dtype(column):
                values = np.round(column.to_numpy(dtype=float, na_value=np.nan), 9) + 0.0
                values[np.isnan(values)] = np.inf
            else:
                values, labels = pd.factorize(column)
                digest.update("\0".join(map(str, labels)).encode())
            digest.update(name.encode() + values.astype("<f8").tobytes())
        return digest.hexdigest()

    @property
    def available(self) -> tuple[str, ...]:
        """Every column's name, those not yet read from the file included."""
        return tuple(dict.fromkeys([*self.table.columns, *(self.more.names if self.more else ())]))

    def mothers(self) -> pd.DataFrame:
        """Each woman's first row."""
        return self.table.drop_duplicates("mother").reset_index(drop=True)

    def with_table(self, table: pd.DataFrame) -> Self:
        """The same record around another table, which must keep the order of rows."""
        return replace(self, table=table.reset_index(drop=True))

    def with_notice(self, text: str) -> Self:
        return self if text in self.notices else replace(self, notices=(*self.notices, text))

    def with_rain(self, rain: Rain | None) -> Self:
        return replace(self, rain=rain)

    def with_columns(self, names: Iterable[str]) -> Self:
        """Read more of the file. Names that it lacks, or that are read already, are ignored."""
        if self.more is None or FILE_ROW not in self.table:
            return self
        unread = sorted(set(names).intersection(self.more.names).difference(self.table.columns))
        if not unread:
            return self
        notices = list(self.notices)
        table = self.table.assign(**self.more.read(unread, self.table, notices.append))
        return replace(self, notices=tuple(dict.fromkeys(notices))).with_table(table)

    def exclude(self, rows: Any, reason: str) -> Self:
        """Remove every mother who has a row in the mask ``rows``, and count her under ``reason``."""
        mothers = self.table["mother"][np.asarray(rows, dtype=bool)].unique()
        if not len(mothers):
            return self
        dropped = {**self.dropped, reason: self.dropped.get(reason, 0) + len(mothers)}
        return replace(self, dropped=dropped).with_table(self.table[~self.table["mother"].isin(mothers)])

    set_aside = exclude  # its name in released programs

    def complete(self, names: Iterable[str]) -> Self:
        """Exclude the mothers who lack a value in one of these columns. Other names are ignored."""
        needed = {"female" if name in NEED_SEX and name not in self.table else name for name in names}
        data = self
        for name in sorted(needed.intersection(self.table.columns) - _MAY_BE_EMPTY):
            data = data.exclude(data.lacks(name), f"missing {'sex' if name == 'female' else name}")
            for caution in self.more.cautions(name, data.table[name].to_numpy()) if self.more else ():
                data = data.with_notice(caution)
            if data.table.empty:
                raise DataError(
                    f'{self.source}: no mother is left once those without "{name}" are excluded. '
                    "Take that variable out of the model, or fill it in."
                )
        return data

    def lacks(self, name: str) -> pd.Series:
        """The rows that should have a value in this column, and have none."""
        return self.table[name].isna()

    def to_table(self) -> pd.DataFrame:
        """The table as users write it, which `read` turns back into this one."""
        table = self.table.drop(columns=FILE_ROW, errors="ignore")
        for name in table.select_dtypes("float"):
            known = table[name].dropna()
            if ((known % 1 == 0) & (known.abs() < 2**53)).all():
                table[name] = table[name].astype("Int64")
        return table.assign(twin_of=self.twin_of) if self.twin_of else table

    def write_csv(self, path: str | Path) -> None:
        forget_unless_read_as(Path(path), self.source)
        files.write_csv(self.to_table(), Path(path))


class Histories(_Table):
    """One row per live birth, sorted by mother and date. A childless woman has one row, with `born` NaN.

    Always present: `mother`; `mother_born`, `observed_until`, `born`, `born_earliest` and `born_latest`,
    in century months (the measurement interval includes both ends, and is `born` itself for an exact date);
    `death_age` in completed months, NaN while alive; `multiple`, 0 or 1. Present if known: `female` and
    `sterilised` (0 or 1), `sterilised_at`, `cluster`, `stratum`, `weight`, and any covariates.
    """

    @classmethod
    def from_table(cls, table: pd.DataFrame, **record: Any) -> Histories:
        """Sort and fill in a table that is in these units already. Nothing is checked: `read` does that."""

        # Sex and age at death order twins, so that the order of a file's rows never matters.
        keys = [name for name in ("mother", "born", "female", "death_age") if name in table]
        table = table.sort_values(keys, ignore_index=True)
        absent = {"born_earliest": table["born"], "born_latest": table["born"], "death_age": np.nan}
        for name in ("mother_born", "observed_until", "born", *absent, "female", "sterilised"):
            if name not in table and name in absent:
                table[name] = absent[name]
            if name in table and table[name].dtype != float:
                table[name] = table[name].astype(float)
        multiple = table.duplicated(["mother", "born"], keep=False)
        if "multiple" in table:
            multiple |= table["multiple"].astype(float) > 0
        table["multiple"] = multiple.astype(float)
        return cls(table, **record)

    def as_spells(self, table: pd.DataFrame) -> Spells:
        """A table of spells made from these histories, with the same source, notices and counts."""
        record = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in ("table", "more")}
        return Spells.from_table(table, **record)

    def lacks(self, name: str) -> pd.Series:
        """A childless woman can't lack what describes a child."""
        lacks, childless = self.table[name].isna(), self.table["born"].isna()
        if not (lacks & childless).any():
            return lacks
        of_the_child = name in _OF_THE_CHILD or (
            lacks[childless].all() and self.table.groupby("mother", observed=True)[name].nunique().max() > 1
        )
        return lacks & ~childless if of_the_child else lacks

    def to_table(self) -> pd.DataFrame:
        table = super().to_table()
        if not (self.table["born_latest"] > self.table["born_earliest"]).any():
            table = table.drop(columns=["born_earliest", "born_latest"])
        if "female" in table:
            table["female"] = self.table["female"].map({0.0: "male", 1.0: "female"})
        return table.rename(columns={"female": "sex"})


class Spells(_Table):
    """One row per interval, sorted by mother and `order`.

    Always present: `mother`, `months`, `closed` (1 if it ended in a birth, else 0) and `window` (plus or
    minus so many months; 0 if exact). Present if known: `order`, `cluster`, `stratum`, `weight`, covariates.
    """

    @property
    def of_histories(self) -> bool:
        """Whether they were made from births, so that the user's file has no `months` or `closed`."""
        return {"born_earliest", "observed_until", "multiple"} <= set(self.table.columns)

    @classmethod
    def from_table(cls, table: pd.DataFrame, **record: Any) -> Spells:
        """Sort and fill in a table that is in these units already. Nothing is checked: `read` does that."""
        if "window" not in table:
            table = table.assign(window=0.0)
        table = table.astype({"months": float, "closed": int, "window": float})
        keys = [name for name in ("mother", "order") if name in table]
        return cls(table.sort_values(keys, kind="stable", ignore_index=True), **record)


class Episodes(_Table):
    """One row per stretch of time at risk, sorted by mother; hers keep the order in which they were written.

    Always present: `mother`, `start`, `stop` and `event` (1 if one came at `stop`, else 0). Present if known:
    `cluster`, `stratum`, `weight`, and covariates, which hold for the whole episode.
    """

    @classmethod
    def from_table(cls, table: pd.DataFrame, **record: Any) -> Episodes:
        """Sort a table that is in this form already. Nothing is checked: `read` does that."""
        table = table.astype({"start": float, "stop": float, "event": int})
        return cls(table.sort_values("mother", kind="stable", ignore_index=True), kind="episodes", **record)

    def cut_at(self, times: Iterable[float]) -> Episodes:
        """The same time at risk, with a new episode from each of these times."""
        edges = np.unique([-np.inf, *times, np.inf])
        start, stop = self.table["start"].to_numpy(), self.table["stop"].to_numpy()
        row, piece = np.nonzero((start[:, None] < edges[1:]) & (stop[:, None] > edges[:-1]))
        pieces = self.table.iloc[row].assign(
            start=np.maximum(start[row], edges[piece]),
            stop=np.minimum(stop[row], edges[piece + 1]),
            event=self.table["event"].to_numpy()[row] * (stop[row] <= edges[piece + 1]),
        )
        return self.with_table(pieces)


Data = Histories | Spells | Episodes
