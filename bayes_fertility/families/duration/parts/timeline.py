"""Spells as the likelihood sees them: bounds in time, and stages between which covariates switch on."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_fertility.families.duration.spec import DurationSpec
from bayes_fertility.families.spells.intervals import bounds
from bayes_fertility.spec.formula import level_name

_NARROW = 2e-6  # a measurement interval under this share of its time counts as density times width


def switch_dates(spec: DurationSpec, frame: pd.DataFrame) -> dict[str, np.ndarray]:
    """When each covariate of `acts_from` switches on; inf where it is 0 anyway, NaN where it has no date."""
    return {
        name: np.where(frame[name].to_numpy(float) != 0, date.evaluate(frame), np.inf).astype(float)
        for name, date in spec.switches.items()
    }


def stages(spec: DurationSpec, frame: pd.DataFrame) -> tuple[np.ndarray, list[pd.DataFrame]]:
    """The edges of each row's stages, in time since the shift, and the covariates during each stage.

    Edges run from 0 to inf. All rows have equally many stages, so some are empty.
    """
    dates = {name: np.maximum(date - spec.shift, 0.0) for name, date in switch_dates(spec, frame).items()}
    edges = np.sort(np.column_stack([np.zeros(len(frame)), *dates.values(), np.full(len(frame), np.inf)]))
    frames = [
        frame.assign(**{name: frame[name].to_numpy(float) * (date <= start) for name, date in dates.items()})
        for start in edges.T[:-1]
    ]
    return edges, frames


def shape_groups(spec: DurationSpec, frame: pd.DataFrame) -> tuple[np.ndarray, list[str]]:
    """Each row's group, and the ending of each group's terms: "[2]" in `sigma[2]`, or none."""
    if spec.shape_by is None:
        return np.zeros(len(frame), dtype=np.int64), [""]
    codes, levels = pd.factorize(frame[spec.shape_by], sort=True)
    return codes, [f"[{level_name(level)}]" for level in levels]


@dataclass(frozen=True)
class Timeline:
    """One entry per spell. Times are counted from the shift, and are 0 before it."""

    lower: np.ndarray  # the time of an exact spell
    upper: np.ndarray  # of a measurement interval; `lower` for any other spell
    closed: np.ndarray
    log_width: np.ndarray  # of a measurement interval so narrow that it is taken as exact, and else 0
    mother: np.ndarray
    group: np.ndarray
    endings: list[str]
    edges: np.ndarray
    rows: np.ndarray  # by spell and stage, the row of the design; 0 for a stage that is never reached

    @property
    def windowed(self) -> np.ndarray:
        return self.upper > self.lower

    @property
    def exact(self) -> np.ndarray:
        return self.closed & ~self.windowed

    def prolonged(self) -> "Timeline":
        """With each spell's last observed stage going on for ever, since no later one has a row."""
        return replace(
            self,
            edges=np.where(
                self.edges >= self.upper[:, None], np.where(self.edges > 0, np.inf, 0.0), self.edges
            ),
        )


def timeline_of(
    spec: DurationSpec, table: pd.DataFrame, mother: np.ndarray
) -> tuple[Timeline, pd.DataFrame, np.ndarray]:
    """The timeline; the covariates of every stage that is reached; and each such row's spell.

    The first rows are the spells' last stages, in the table's order.
    """
    closed = table["closed"].to_numpy(bool)
    lower, upper = (np.maximum(bound - spec.shift, 0.0) for bound in bounds(table))
    upper = np.where(closed, upper, lower)
    narrow = (upper > lower) & (upper - lower < _NARROW * upper)
    log_width = np.log(np.where(narrow, upper - lower, 1.0))
    lower[narrow] = upper[narrow] = (lower + upper)[narrow] / 2

    variables = spec.formulas["interval"].variables.union(*(d.variables for d in spec.switches.values()))
    edges, frames = stages(spec, table[sorted(variables)])
    starts = edges[:, :-1]
    reached = (edges[:, 1:] > starts) & ((starts < upper[:, None]) | (starts == 0))
    last = reached.shape[1] - 1 - reached[:, ::-1].argmax(axis=1)
    spells = np.arange(len(table))
    reached[spells, last] = False
    spell, stage = (np.concatenate(pair) for pair in zip((spells, last), np.nonzero(reached), strict=True))
    rows = np.zeros(reached.shape, dtype=np.int64)
    rows[spell, stage] = np.arange(len(spell))
    frame = pd.concat(frames, ignore_index=True).iloc[stage * len(table) + spell].reset_index(drop=True)
    group, endings = shape_groups(spec, table)
    return Timeline(lower, upper, closed, log_width, mother, group, endings, edges, rows), frame, spell
