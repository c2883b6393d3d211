"""Survival curves of the duration family."""

from collections.abc import Mapping

import pandas as pd

from bayes_fertility.families.duration.parts.survival import IntervalDistribution
from bayes_fertility.families.duration.spec import DurationSpec


def curves(
    spec: DurationSpec, tables: Mapping[str, pd.DataFrame], draws: pd.DataFrame, frame: pd.DataFrame
) -> IntervalDistribution:
    return IntervalDistribution.of(spec, draws, frame)
