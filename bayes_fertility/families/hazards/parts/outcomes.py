"""What the likelihood needs of an equation's rows beside their predictor."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class RowOutcomes:
    """A row is a stretch of time with one hazard. Rows are sorted by mother, and a spell's by time."""

    mother: np.ndarray
    survived: np.ndarray  # the time that passed without an event
    window: np.ndarray  # the months in which an event may lie; 1 for an event at an exact time
    event: np.ndarray  # true in the last row of each event's window

    def event_rows(self) -> np.ndarray:
        """The first and the last row of each event's window."""
        inside = self.window > 0
        goes_on = np.r_[False, inside[:-1] & ~self.event[:-1]]
        return np.column_stack([np.flatnonzero(inside & ~goes_on), np.flatnonzero(self.event)])
