"""What follows from a hazards fit."""

import pandas as pd

from bayes_fertility.families.base import Derived, Problem


def derive(problem: Problem, point: pd.Series, draws: pd.DataFrame) -> Derived:
    return Derived()
