"""What counts as converged (Vehtari, Gelman, Simpson, Carpenter and Buerkner 2021)."""

import numpy as np
import pandas as pd

MAX_R_HAT = 1.01
MIN_ESS = 400  # in the bulk and in both tails


def diagnostics(values: np.ndarray) -> pd.DataFrame:
    """Rank-normalised diagnostics of (chains, draws, parameters). One chain is judged by its halves."""
    from arviz_stats.base import array_stats

    axes = {"chain_axis": 0, "draw_axis": 1}
    half = values.shape[1] // 2
    several = values if len(values) > 1 else np.concatenate([values[:, :half], values[:, half : 2 * half]])
    with np.errstate(all="ignore"):
        table = {"ess_bulk": array_stats.ess(values, method="bulk", **axes)}
        table["ess_tail"] = array_stats.ess(values, method="tail", prob=(0.05, 0.95), **axes)
        table["r_hat"] = array_stats.rhat(several, **axes)
    return pd.DataFrame(table)


def failing(table: pd.DataFrame) -> pd.Series:
    return ~((table["r_hat"] <= MAX_R_HAT) & (least_ess(table) >= MIN_ESS))


def least_ess(table: pd.DataFrame) -> pd.Series:
    return table[["ess_bulk", "ess_tail"]].min(axis="columns", skipna=False)


def in_different_modes(values: np.ndarray) -> np.ndarray:
    """For each parameter, whether the central 90% of one chain's draws lies wholly beyond another's."""
    lower, upper = np.quantile(values, [0.05, 0.95], axis=1)
    return lower.max(axis=0) > upper.min(axis=0)


class ConvergenceMonitor:
    """Tells whether draws have converged, looking first at the parameters that had not."""

    def __init__(self) -> None:
        self._slow = np.zeros(0, dtype=int)
        self.least_ess = float("nan")

    def converged(self, values: np.ndarray) -> bool:
        for columns in (self._slow, np.arange(values.shape[2])):
            if len(columns):
                table = diagnostics(values[..., columns])
                self.least_ess = least_ess(table).min()
                if (failed := failing(table)).any():
                    self._slow = columns[least_ess(table)[failed].sort_values().index[:10]]
                    return False
        return True
