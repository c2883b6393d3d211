"""What counts as converged."""

import numpy as np
import pandas as pd

MAX_R_HAT = 1.01
MIN_ESS = 400


def diagnostics(values: np.ndarray, tails: bool = True) -> pd.DataFrame:
    """Rank-normalised diagnostics of (chains, draws, parameters). One chain is judged by its halves."""
    from arviz_stats.base import array_stats

    axes = {"chain_axis": 0, "draw_axis": 1}
    half = values.shape[1] // 2
    several = values if len(values) > 1 else np.concatenate([values[:, :half], values[:, half : 2 * half]])
    with np.errstate(all="ignore"):
        table = {"ess_bulk": array_stats.ess(values, method="bulk", **axes)}
        if tails:
            table["ess_tail"] = array_stats.ess(values, method="tail", prob=(0.05, 0.95), **axes)
        table["r_hat"] = array_stats.rhat(several, **axes)
    return pd.DataFrame(table)


def failing(table: pd.DataFrame) -> pd.Series:
    return ~((table["r_hat"] <= MAX_R_HAT) & (table["ess_bulk"] >= MIN_ESS))


class ConvergenceMonitor:
    """Tells whether draws have converged, looking first at the parameters that had not."""

    def __init__(self) -> None:
        self._slow = np.zeros(0, dtype=int)
        self.least_ess = float("nan")

    def converged(self, values: np.ndarray) -> bool:
        for columns in (self._slow, np.arange(values.shape[2])):
            if len(columns):
                table = diagnostics(values[..., columns], tails=False)
                self.least_ess = table["ess_bulk"].min()
                if (failed := failing(table)).any():
                    self._slow = columns[table[failed].sort_values("ess_bulk").index[:10]]
                    return False
        return True
