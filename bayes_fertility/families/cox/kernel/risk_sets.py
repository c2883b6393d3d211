"""Who is at risk at each time of a birth, indexed so that every sum over risk sets is one pass."""

from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class RiskSets:
    """A spell that is open at a time of a birth is at risk of it, and survives it."""

    times: np.ndarray  # the distinct lengths of closed spells, ascending
    survived: np.ndarray  # per spell: how many of those times it survives
    events: np.ndarray  # the rows of the closed spells, by length
    starts: np.ndarray  # the events at `times[k]` are `events[starts[k]:starts[k + 1]]`

    @classmethod
    def of(cls, months: np.ndarray, closed: np.ndarray) -> Self:
        # Lengths that differ by rounding error alone, as years times 12 can, are tied.
        months, closed = np.round(np.asarray(months, float), 9), np.asarray(closed, bool)
        times, counts = np.unique(months[closed], return_counts=True)
        survived = np.searchsorted(times, months, side="right") - closed
        events = np.flatnonzero(closed)[np.argsort(months[closed], kind="stable")]
        return cls(times, survived, events, np.r_[0, np.cumsum(counts)])

    @property
    def sizes(self) -> np.ndarray:
        """The number of events at each time."""
        return np.diff(self.starts)

    @property
    def time_of_event(self) -> np.ndarray:
        return self.survived[self.events]

    @property
    def tie_fraction(self) -> np.ndarray:
        """Efron's l / d for the l-th of d tied events, counting from 0."""
        time = self.time_of_event
        return (np.arange(len(time)) - self.starts[time]) / self.sizes[time]

    def over_survivors(self, values: np.ndarray) -> np.ndarray:
        """At each time, the sum of ``values`` over the spells that survive it."""
        return np.cumsum(np.bincount(self.survived, values, len(self.times) + 1)[:0:-1])[::-1]

    def over_events(self, values: np.ndarray) -> np.ndarray:
        """At each time, the sum of ``values`` over the spells that end at it."""
        return np.add.reduceat(values[self.events], self.starts[:-1])

    def efron_sums(self, values: np.ndarray) -> np.ndarray:
        """For each event, the sum over its risk set when tied events leave it in equal parts."""
        time = self.time_of_event
        return self.over_survivors(values)[time] + (1 - self.tie_fraction) * self.over_events(values)[time]
