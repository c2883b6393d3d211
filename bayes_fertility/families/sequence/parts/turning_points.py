"""Where an equation that is quadratic in a variable turns, such as the safest interval or age."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.families.sequence.parts.marginal_effects import INTERVAL, Benchmark, benchmark
from bayes_fertility.families.sequence.spec import SequenceSpec
from bayes_fertility.spec.parameters import Key

_CURVED = ("mother_age", "year", INTERVAL)
_ROUNDING = 1e-7


def turning_points(spec: SequenceSpec, births: pd.DataFrame, draws: pd.DataFrame) -> dict[Key, np.ndarray]:
    """For the mother's age, the year and the log interval, in their own units, at the benchmark child.

    A draw whose curve turns outside the range of the data counts at that end of the range. If a previous
    death moves the point, it is also given after one, as `preceding_interval|previous_died`.
    """
    quantities: dict[Key, np.ndarray] = {}
    for equation in spec.equations:
        at = benchmark(spec, equation, births, draws, 1 if equation == "first_mortality" else 2)
        for name in [name for name in _CURVED if name in at.steps]:
            span = births[name].min(), births[name].max()
            usual = _vertex(at, name, span, {})
            if usual is None:
                continue
            quantities[f"turning_point({equation})", name] = usual
            after_death = _vertex(at, name, span, at.switches.get("previous_died", {}))
            if after_death is not None and not np.allclose(after_death, usual):
                quantities[f"turning_point({equation})", f"{name}|previous_died"] = after_death
    return quantities


def _vertex(at: Benchmark, name: str, span: tuple[float, float], others: dict[str, Any]) -> np.ndarray | None:
    """None unless the predictor is a parabola: five even steps have constant second differences."""
    there, back = (np.log, np.exp) if name == INTERVAL else (np.positive, np.positive)
    x, step = np.linspace(there(span[0]), there(span[1]), 5, retstep=True)
    with np.errstate(all="ignore"):
        y = np.array([at.predictor(others | {name: back(value)}) for value in x])
        bend = np.diff(y, 2, axis=0)
        if not (np.ptp(bend, axis=0).max() < _ROUNDING < np.abs(bend).max()):
            return None
        return back(np.clip(x[1] - step * (y[2] - y[0]) / (2 * bend[0]), x[0], x[-1]))
