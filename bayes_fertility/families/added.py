"""Terms that a user's model adds to its spec's predictors, as functions of a woman's columns.

Each is the same in all of a mother's rows, so it stands beside her random effects. No survey row is held.
"""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_fertility.spec.formula import INTERCEPT, level_name
from bayes_fertility.spec.groups import AVERAGE_GROUP

POSITION = "mother_position"  # among the fitted mothers. It is the key where no column determines a term.
UNITS = ("cluster", "mother", POSITION)  # keys that a new woman has no value of


def named(frame: pd.DataFrame, columns: Iterable[str]) -> list[str]:
    """Those of ``columns`` for which ``frame`` gives values."""
    return [c for c in columns if c in frame and not (len(frame) and str(frame[c].iloc[0]) == AVERAGE_GROUP)]


def labels_of(column: pd.Series) -> np.ndarray:
    codes, levels = pd.factorize(column)
    return np.array([*map(level_name, levels), ""], dtype=object)[codes]


@dataclass(frozen=True, eq=False)
class AddedTerm:
    """Either linear in some columns, or a table with a value for each combination of their values."""

    values: np.ndarray  # (draws, parts): the intercept and the slopes, or the table's distinct values
    typical: Mapping[str, Any]  # by column, but for the `UNITS`: its median or its commonest category
    depends: list[str]  # every column that it depends on or, where that can't be told, may
    means: Mapping[str, float] = field(default_factory=dict)  # of a linear term's columns
    keys: Mapping[str, list[str]] = field(default_factory=dict)  # of a table: by column, each row's label
    part: list[int] = field(default_factory=list)  # and each row's place in `values`
    mothers: list[int] = field(default_factory=list)  # and how many mothers it has

    @property
    def columns(self) -> list[str]:
        return list(self.keys or self.means)

    @property
    def mean(self) -> np.ndarray:
        """Over the fitted mothers, by draw."""
        if not self.keys:
            return self.values @ [1.0, *self.means.values()]
        return self.values @ np.bincount(self.part, self.mothers) / sum(self.mothers)

    def at(self, frame: pd.DataFrame) -> np.ndarray:
        """By draw and row. It is averaged over columns that ``frame`` lacks, and for an unknown key."""
        given = named(frame, self.columns)
        if not self.keys:
            x = [frame[c] if c in given else np.full(len(frame), mean) for c, mean in self.means.items()]
            return self.values @ np.array([np.ones(len(frame)), *x], dtype=float)
        own, found = self._matched(frame, given)
        if len(given) == len(self.keys):
            values = self.values[:, np.array(self.part)[found]]
        else:
            counts = np.zeros((self.values.shape[1], own.max() + 1))
            np.add.at(counts, (np.array(self.part), own), self.mothers)
            values = (self.values @ (counts / counts.sum(axis=0)))[:, found]
        return np.where(found < 0, self.mean[:, None], values)

    def knows(self, frame: pd.DataFrame) -> np.ndarray:
        """For each row, whether the term has a value there."""
        if not self.keys:
            return np.ones(len(frame), dtype=bool)
        return self._matched(frame, named(frame, self.keys))[1] >= 0

    def uses(self, names: Iterable[str]) -> list[str]:
        """Those of ``names`` on which it depends, or may."""
        return [name for name in names if name in self.depends]

    def obstacle(self, before: pd.DataFrame, after: pd.DataFrame, names: Iterable[str]) -> str | None:
        """Why it can't follow women through a change in the columns ``names``, if it can't."""
        used = self.uses(names)
        if hidden := [name for name in used if name not in self.columns]:
            return f"{self.in_words()} and may depend on {' and '.join(hidden)}, so it can't follow a change"
        known = self.knows(after)
        if used and (not known.any() or (self.knows(before) & ~known).any()):
            return f"{self.in_words()} in the data, and none for the values asked for"
        return None

    def _matched(self, frame: pd.DataFrame, columns: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """A code for each combination of ``columns``: in the table, and in ``frame``, with -1 if new."""
        size = len(self.part)
        codes = np.zeros(size + len(frame), dtype=int)
        for name in columns:
            more = pd.factorize(np.concatenate([np.array(self.keys[name], object), labels_of(frame[name])]))[
                0
            ]
            codes = pd.factorize(codes * (more.max() + 1) + more)[0]
        return codes[:size], np.where(codes[size:] > codes[:size].max(), -1, codes[size:])

    def in_words(self) -> str:
        if POSITION in self.keys or "mother" in self.keys:
            return "has a value for each mother"
        if not self.columns:
            return "is the same for all women"
        return (
            f"{'has a value for each value of' if self.keys else 'is linear in'} {' and '.join(self.columns)}"
        )


@dataclass(frozen=True, eq=False)
class AddedTerms:
    """A fit's added terms by equation, over some of its draws."""

    terms: Mapping[str, AddedTerm] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.terms)

    @property
    def columns(self) -> list[str]:
        """Those that a woman may name."""
        found = (name for term in self.terms.values() for name in term.columns)
        return [name for name in dict.fromkeys(found) if name not in ("mother", POSITION)]

    def typical(self, at_means: bool = False) -> dict[str, Any]:
        """The typical woman's columns. She is in no particular cluster."""
        values: dict[str, Any] = dict.fromkeys(self.columns, AVERAGE_GROUP)
        for term in self.terms.values():
            values |= {**term.typical, **(term.means if at_means else {})}
        return values

    def at(self, equation: str, frame: pd.DataFrame) -> np.ndarray:
        """By draw and row of ``frame``. Without a term it is one row of zeros."""
        return self.terms[equation].at(frame) if equation in self.terms else np.zeros((1, len(frame)))

    def obstacle(self, women: Mapping[str, Any] | pd.DataFrame, values: Mapping[str, Any]) -> str | None:
        """Why the terms can't be had for a woman, or some, with these values set, if they can't."""
        frame = women if isinstance(women, pd.DataFrame) else pd.DataFrame(dict(women), index=[0])
        for name, term in self.terms.items():
            if reason := term.obstacle(frame, frame.assign(**values), values):
                return f"the term that the model adds to {name} {reason}"
        return None

    def in_intercepts(self, draws: pd.DataFrame, woman: Mapping[str, Any]) -> pd.DataFrame:
        """``draws`` with each term's value for one woman added to its equation's intercept."""
        frame = pd.DataFrame(dict(woman), index=[0])
        return with_intercepts(draws, {name: term.at(frame)[:, 0] for name, term in self.terms.items()})

    def take(self, rows: Any) -> Self:
        """At the draws in these positions."""
        return self._each(lambda term: replace(term, values=term.values[np.atleast_1d(rows)]))

    def at_mean(self) -> Self:
        """With one draw, the mean of these."""
        return self._each(lambda term: replace(term, values=term.values.mean(axis=0, keepdims=True)))

    def centred(self) -> Self:
        """Less its mean over mothers in each draw, which a partial likelihood leaves to the baseline."""

        def centre(term: AddedTerm) -> AddedTerm:
            moved = np.ones(term.values.shape[1]) if term.keys else np.eye(term.values.shape[1])[0]
            return replace(term, values=term.values - np.outer(term.mean, moved))

        return self._each(centre)

    def of_mothers(self, mothers: pd.DataFrame) -> Self:
        """With `mother` in place of positions, for the `Problem.mothers` of the fitted data."""
        labels = labels_of(mothers["mother"])

        def relabel(term: AddedTerm) -> AddedTerm:
            if POSITION not in term.keys:
                return term
            return replace(term, keys={"mother": list(labels[np.array(term.keys[POSITION], dtype=int)])})

        return self._each(relabel)

    def _each(self, change: Any) -> Self:
        return replace(self, terms={name: change(term) for name, term in self.terms.items()})

    def to_dataset(self, chains: int) -> xr.Dataset:
        """The group `added_terms` of a fit's tree."""
        arrays = {}
        for name, term in self.terms.items():
            labels = [INTERCEPT, *term.means]
            if term.keys:
                first = np.unique(term.part, return_index=True)[1]
                labels = [", ".join(column[row] for column in term.keys.values()) for row in first]
            values = term.values.astype(np.float32).reshape(chains, -1, len(labels))
            coords = {"chain": np.arange(chains), "draw": np.arange(values.shape[1]), f"{name}_part": labels}
            layout = json.dumps({key: value for key, value in vars(term).items() if key != "values"})
            arrays[name] = xr.DataArray(values, coords, list(coords), attrs={"layout": layout})
        return xr.Dataset(arrays)

    @classmethod
    def in_tree(cls, tree: xr.DataTree, centred: bool = False) -> Self:
        arrays = tree["added_terms"].data_vars if "added_terms" in tree.children else {}
        terms = {
            str(name): AddedTerm(
                array.to_numpy().reshape(-1, array.shape[2]).astype(float),
                **json.loads(array.attrs["layout"]),
            )
            for name, array in arrays.items()
        }
        return cls(terms).centred() if centred else cls(terms)


NOTHING_ADDED = AddedTerms()


def with_intercepts(draws: pd.DataFrame, shifts: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """``draws`` with a shift for each of them added to some equations' intercepts."""
    moved = draws.copy()
    for name, shift in shifts.items():
        moved[name, INTERCEPT] = moved.get((name, INTERCEPT), 0.0) + shift
    return moved
