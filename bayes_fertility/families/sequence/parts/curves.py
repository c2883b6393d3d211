"""What the births show without a model: risk against the preceding interval, and that interval's density.

These are Figures 1 and 2 of Bhalotra and van Soest (2006), and Figures 1 to 3 of van Soest and Saha (2018).
"""

import numpy as np
import pandas as pd
from scipy.stats import gaussian_kde

BANDWIDTH = 0.8  # the share of the children in each local regression: the default of Stata's lowess
_POINTS = 60
_TAILS = 0.005  # of the intervals at each end, left off the curves
_FEWEST = 50  # children behind a curve, so that none describes a single one


def interval_curves(births: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The tables `risk_by_interval` and `interval_density`, unweighted."""
    later = births["preceding_interval"] > 0
    x = np.log(births["preceding_interval"].where(later))
    if (later & births["observed"]).sum() < _FEWEST or x.nunique() < 5:
        return {}
    grid = np.linspace(x.quantile(_TAILS), x.quantile(1 - _TAILS), _POINTS)
    seen = later & births["observed"]
    risk = lowess(x[seen].to_numpy(), births["died"][seen].to_numpy(), grid)
    groups = {"after a survivor": births["previous_died"] == 0, "after a death": births["previous_died"] == 1}
    if "female" in births:
        before = births["female"].shift()
        groups |= {"after a boy": before == 0, "after a girl": before == 1}
    densities = [
        pd.DataFrame({"group": name, "months": np.exp(grid), "density": gaussian_kde(own)(grid)})
        for name, rows in groups.items()
        if len(own := x[later & rows]) >= _FEWEST and own.nunique() > 1
    ]
    tables = {
        "risk_by_interval": pd.DataFrame({"months": np.exp(grid), "died_percent": 100 * risk.clip(0, 1)})
    }
    return tables | ({"interval_density": pd.concat(densities, ignore_index=True)} if densities else {})


def lowess(x: np.ndarray, y: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """At each point of the grid, a straight line through the nearest observations, with tricube weights."""
    fitted = np.empty(len(grid))
    for i, point in enumerate(grid):
        offset = x - point
        reach = max(1.0001 * np.quantile(np.abs(offset), BANDWIDTH), 1e-9)
        weight = np.clip(1 - np.abs(offset / reach) ** 3, 0, None) ** 3
        design = np.stack([np.ones(len(x)), offset])
        fitted[i] = np.linalg.lstsq((design * weight) @ design.T, (design * weight) @ y, rcond=None)[0][0]
    return fitted
