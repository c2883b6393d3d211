"""Mothers in blocks, and each equation's rows in the order that the kernel reads them.

The mothers of a block have the same number of births, and the kernel's innermost loops run over them. So
an equation's rows go block by block, then birth by birth, then mother by mother.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import truncnorm

LANES = 128  # mothers in a full block

BLOCK = np.dtype(
    [
        ("start", np.int64),  # its first mother
        ("mothers", np.int64),
        ("births", np.int64),  # of each mother
        ("sterilised", np.int64),
        ("windows", np.int64),  # the most that a mother has; hers come first among her intervals
        # The block's first row in each equation.
        ("first_mortality", np.int64),
        ("mortality", np.int64),
        ("interval", np.int64),
        ("continuation", np.int64),
    ]
)


class BlockLayout(NamedTuple):
    """The outcomes, as the kernel reads them."""

    blocks: np.ndarray
    followed: np.ndarray  # [block, order]: so many of its mothers, the first ones, have that child observed
    first_sign: np.ndarray  # 1 for a death, -1 for survival
    later_sign: np.ndarray
    log_months: np.ndarray  # of each interval; for a measurement interval, a typical value in it
    below: np.ndarray  # a measurement interval's ends, less `log_months`; both zero for any other interval
    above: np.ndarray


def arrange(outcomes: pd.DataFrame) -> tuple[BlockLayout, np.ndarray, dict[str, np.ndarray]]:
    """The layout; each mother's position in it; and each equation's rows, as positions in ``outcomes``."""
    outcomes = outcomes.assign(window=outcomes["longest"] > outcomes["shortest"])
    mothers = _in_blocks(outcomes)
    position = np.argsort(mothers.index.to_numpy())
    own = position[outcomes["mother"].to_numpy()]
    block, order = mothers["block"].to_numpy()[own], outcomes["order"].to_numpy()
    windows_first = outcomes.sort_values(["mother", "window", "order"], ascending=[True, False, True])
    interval_slot = windows_first.groupby("mother").cumcount().sort_index().to_numpy()

    def ordered(wanted: np.ndarray, slot: np.ndarray) -> np.ndarray:
        positions = np.lexsort((own, slot, block))
        return positions[wanted[positions]]

    observed = outcomes["observed"].to_numpy()
    rows = {
        "mortality": ordered(observed & (order > 0), order),
        "first_mortality": ordered(observed & (order == 0), order),
        "interval": ordered(~outcomes["sterilised"].to_numpy(), interval_slot),
        "continuation": ordered(np.ones(len(outcomes), dtype=bool), order),
    }
    per_block = mothers.groupby("block")
    blocks = np.zeros(per_block.ngroups, dtype=BLOCK)
    blocks["mothers"] = per_block.size()
    blocks["start"] = np.cumsum(blocks["mothers"]) - blocks["mothers"]
    for name in ("births", "sterilised", "windows"):
        blocks[name] = per_block[name].max()
    for equation, positions in rows.items():
        blocks[equation] = np.searchsorted(block[positions], np.arange(len(blocks)))
    followed = np.zeros((len(blocks), order.max() + 1), dtype=np.int64)
    np.add.at(followed, (block[observed], order[observed]), 1)
    sign = np.where(outcomes["died"], 1, -1).astype(np.int8)
    intervals = _log_intervals(outcomes.iloc[rows["interval"]])
    return (
        BlockLayout(blocks, followed, sign[rows["first_mortality"]], sign[rows["mortality"]], *intervals),
        position,
        rows,
    )


def _in_blocks(outcomes: pd.DataFrame) -> pd.DataFrame:
    """One row per mother, in the kernel's order, with her `block`."""
    mothers = outcomes.groupby("mother").agg(
        births=("order", "size"),
        followed=("observed", "sum"),
        sterilised=("sterilised", "any"),
        windows=("window", "sum"),
    )
    alike = ["windowed", "births", "sterilised"]
    mothers = mothers.assign(windowed=mothers["windows"] > 0)
    mothers = mothers.sort_values([*alike, "followed", "windows"], ascending=False, kind="stable")
    return mothers.assign(block=(mothers.groupby(alike).cumcount() % LANES == 0).cumsum() - 1)


def _log_intervals(intervals: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A measurement interval's typical value only centres the nodes: the integral doesn't depend on it."""
    lower, upper = (np.log(intervals[name].to_numpy()) for name in ("shortest", "longest"))
    typical, window = lower.copy(), intervals["window"].to_numpy()
    if window.any():
        middles = np.log((intervals["shortest"] + intervals["longest"])[intervals["closed"]] / 2).to_numpy()
        mean, sd = middles.mean(), max(middles.std(), 0.3)
        # Dates are whole months, so measurement intervals repeat.
        ends, index = np.unique(np.c_[lower[window], upper[window]], axis=0, return_inverse=True)
        typical[window] = truncnorm.mean(*(ends.T - mean) / sd, loc=mean, scale=sd)[index.ravel()]
    return typical, lower - typical, upper - typical
