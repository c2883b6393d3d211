"""What an estimator returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


@dataclass(frozen=True)
class Estimation:
    idata: xr.DataTree
    summary: pd.DataFrame  # indexed by equation and term
    run: dict[str, Any]
    failures: list[str]  # why it is not converged, each with what to try
    notices: list[str]
    per_mother: np.ndarray | None = None
    priors: pd.DataFrame | None = None  # in words
