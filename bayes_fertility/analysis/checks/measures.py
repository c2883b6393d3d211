"""Shares that a demographer would tabulate, computed alike from the data and from each replicate."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
import pandas as pd

from bayes_fertility.spec.formula import level_name

FEWEST_AT_RISK = 10


@dataclass(frozen=True)
class Split:
    """Rows in groups. ``codes`` gives each row's position in ``labels``, or -1 to leave it out."""

    title: str
    labels: Sequence[str]
    codes: Callable[[pd.DataFrame], np.ndarray]

    @classmethod
    def at(cls, title: str, column: str, edges: Sequence[float], labels: Sequence[str]) -> Self:
        """Bands of a number. Each edge starts a band, and the first band has no lower edge."""

        def codes(frame: pd.DataFrame) -> np.ndarray:
            values = frame[column].to_numpy(dtype=float, na_value=np.nan)
            return np.where(np.isnan(values), -1, np.searchsorted(edges, values, side="right"))

        return cls(title, labels, codes)

    @classmethod
    def bands(cls, title: str, column: str, edges: Sequence[float]) -> Self:
        names = [f"{edge:.4g}" for edge in edges]
        between = [f"{lower}–{upper}" for lower, upper in zip(names, names[1:], strict=False)]
        labels = [f"<{names[0]}", *between, f"{names[-1]}+"]
        return cls.at(title, column, edges, labels)

    @classmethod
    def levels(cls, title: str, column: str, levels: pd.Index) -> Self:
        labels = [level_name(level) for level in levels]
        return cls(title, labels, lambda frame: levels.get_indexer(frame[column].to_numpy()))


ALL = Split("", ["all"], lambda frame: np.zeros(len(frame), dtype=int))


@dataclass(frozen=True)
class Measure:
    """A share in each group: with a next birth by each of ``times``, or of children who died.

    Or each group's share of all births, or of the next births that come by the one time in ``times``.
    Or the share of children who die before each age in ``times``, or each group's share of all events.
    """

    outcome: Literal["next birth", "deaths", "births", "early births", "deaths by age", "events"]
    split: Split
    times: Sequence[float] = (np.nan,)

    def cells(self) -> pd.DataFrame:
        rows = [(label, time) for label in self.split.labels for time in self.times]
        cells = pd.DataFrame(rows, columns=["group", "time"])
        return cells.assign(outcome=self.outcome, by=self.split.title)[["outcome", "by", "group", "time"]]

    def __call__(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's share, and the number of rows that it rests on."""
        codes, groups = self.split.codes(frame), len(self.split.labels)
        counted = codes >= 0
        if self.outcome == "next birth":
            counted &= frame["months"].notna().to_numpy()
        elif self.outcome == "deaths":
            counted &= frame["observed"].to_numpy()
        elif self.outcome == "early births":
            counted &= ((frame["closed"] == 1) & (frame["months"] <= self.times[0])).to_numpy()
        codes, weight = codes[counted], frame["weight"].to_numpy()[counted]

        def column(name: str) -> np.ndarray:
            return frame[name].to_numpy(float)[counted]

        if self.outcome == "next birth":
            return _kaplan_meier(codes, groups, column("months"), column("closed"), weight, self.times)
        if self.outcome == "deaths by age":
            ages = [age - 1 for age in self.times]  # in completed months
            return _kaplan_meier(codes, groups, column("age"), column("dead"), weight, ages)
        if self.outcome == "events":
            total = np.bincount(codes, weight * column("events"), groups)
            return total / (total.sum() or np.nan), np.full(groups, int(column("events").sum()))
        total = np.bincount(codes, weight, groups)
        with np.errstate(invalid="ignore"):
            if self.outcome != "deaths":
                return total / total.sum(), np.full(groups, len(codes))
            return np.bincount(codes, weight * column("died"), groups) / total, np.bincount(
                codes, None, groups
            )


def _kaplan_meier(
    codes: np.ndarray,
    groups: int,
    months: np.ndarray,
    closed: np.ndarray,
    weight: np.ndarray,
    times: Sequence[float],
) -> tuple[np.ndarray, np.ndarray]:
    """One less the product-limit estimate. A cell counts no rows if hardly any is followed that long."""
    lengths, position = np.unique(np.r_[months, times], return_inverse=True)
    cell, asked = codes * len(lengths) + position[: len(months)], position[len(months) :]

    def tally(values: np.ndarray | None) -> np.ndarray:
        return np.bincount(cell, values, groups * len(lengths)).reshape(groups, -1)

    at_risk, waiting = (tally(values)[:, ::-1].cumsum(axis=1)[:, ::-1] for values in (weight, None))
    hazard = tally(weight * closed) / np.maximum(at_risk, 1e-300)
    share = np.where(waiting[:, :1] > 0, 1 - np.cumprod(1 - hazard, axis=1)[:, asked], np.nan)
    return share.clip(0, 1).ravel(), (waiting[:, :1] * (waiting[:, asked] >= FEWEST_AT_RISK)).ravel()


def evaluate(measures: Sequence[Measure], frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The shares and the counts of several measures, end to end."""
    shares, counts = zip(*(measure(frame) for measure in measures), strict=True)
    return np.concatenate(shares), np.concatenate(counts)
