"""Children's risks of dying as the model has them, under the intervals that they had or under others."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.families.hazards.parts.histories import FollowedHistories
from bayes_fertility.families.hazards.parts.lives import NEVER, life_table
from bayes_fertility.families.hazards.parts.rows import death_rows
from bayes_fertility.numerics import gauss_hermite
from bayes_fertility.spec.parameters import LEVELS

CHILDREN = 1000  # stand for all of the sample's
_NODES = 5
_GOLDEN = (5**0.5 - 1) / 2


def spread(size: int) -> np.ndarray:
    """Numbers between 0 and 1 of which every run is even, so that they bear no relation to an ordering."""
    return (np.arange(size) + 0.5) * _GOLDEN % 1


class StandardChildren:
    """Some children, picked evenly and by weight over the sample's intervals and fitted risks.

    The date of a child's next sibling depends on whether it died. So each is given a following interval from
    the distribution of those that follow a living child.
    """

    def __init__(
        self,
        sample: FollowedHistories,
        weights: np.ndarray,
        parameters: pd.DataFrame,
        added: np.ndarray | None = None,
    ) -> None:
        """``weights`` are the children's. Every risk has a row for each row of ``parameters``.

        ``added`` is what a user's model adds to the predictor, by such a row and mother.
        """
        self._added = (np.zeros((1, len(sample.setting.mothers))) if added is None else added).T
        self.sample, self.formula = sample, sample.spec.formulas["death"]
        children, end = sample.children, sample.setting.end[sample.children.mother]
        self._columns = self.formula.columns(parameters["death"].columns)
        self._coefficients = parameters["death"][list(self._columns)].to_numpy(float)
        sds = parameters.reindex(columns=[(level, "sd(death)") for level in LEVELS], fill_value=0.0)
        self._sd = np.sqrt((sds.to_numpy(float) ** 2).sum(axis=1))

        # The rain after the interview is unknown.
        known = np.flatnonzero(
            (children.born + sample.spec.follow_children <= end) | (not sample.spec.rain_lags)
        )
        at_birth = death_rows(sample.setting, children, known, children.born[known])
        risk = self._matrix(at_birth.frame, len(known)) @ self._coefficients.mean(axis=0)
        risk += self._added.mean(axis=1)[children.mother[known]]
        ordered = known[np.lexsort((risk, np.nan_to_num(children.preceding_interval[known]) // 12))]
        places = (np.arange(CHILDREN) + 0.5) / CHILDREN * weights[known].sum()
        self.rows = ordered[np.searchsorted(weights[ordered].cumsum(), places)] if len(known) else known
        self.preceding = children.preceding_interval[self.rows]

        last = np.minimum(children.died, end)
        waited = np.minimum(children.next_birth, last) - children.born
        reached = 1 - np.cumprod(1 - life_table(waited, children.next_birth <= last, weights))
        months = np.searchsorted(reached, spread(len(self.rows)))
        self.following = np.where(months < len(reached), months, NEVER // 2)

    def _matrix(self, frame: dict[str, Any], rows: int) -> np.ndarray:
        known: dict[Any, Any] = {}
        return np.column_stack(
            [np.broadcast_to(c.evaluate(frame, known), rows) for c in self._columns.values()]
        )

    def risks(
        self, ages: list[int], preceding: Any = None, following: Any = None, who: Any = slice(None)
    ) -> np.ndarray:
        """The share of the children ``who`` that die before each age, averaged over the random effects."""
        children, followed = self.sample.children, self.rows[who]
        born = children.born[followed]
        sibling = born + (self.following[who] if following is None else following)
        rows = death_rows(self.sample.setting, children, followed, born + max(ages) - 1, sibling)
        if preceding is not None:
            rows.frame["preceding_interval"] = np.broadcast_to(preceding, len(born))[rows.spell].astype(float)
        eta = self._matrix(rows.frame, len(rows.spell)) @ self._coefficients.T
        hazard = np.exp(np.minimum(eta + self._added[children.mother[followed]][rows.spell], 10.0))
        starts, (z, weights) = np.flatnonzero(np.diff(rows.spell, prepend=-1)), gauss_hermite(_NODES)
        risks = []
        for age in ages:
            months = np.clip(born[rows.spell] + age - rows.first, 0, rows.months)
            total = np.add.reduceat(hazard * months[:, None], starts)
            risks.append(1 - weights @ [np.exp(-total * np.exp(self._sd * node)).mean(axis=0) for node in z])
        return np.column_stack(risks)
