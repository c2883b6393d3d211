"""The effects behind a replicate of spells.

Each spell is replicated given its observed past, so its mother's effect is drawn given her earlier spells.
A fresh effect would not do: she has a fifth spell in the data because her first four were short. Nor would
one given all her spells, which would copy the very outcome that the replicate is to be compared with.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayes_fertility.spec.parameters import LEVELS, EffectStructure, lower_factor


def over_earlier(table: pd.DataFrame, mother: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each spell, the sum of ``values`` over its mother's earlier ones; without `order`, all hers."""
    if "order" not in table:
        return np.bincount(mother, values)[mother]
    before = np.cumsum(values) - values
    return before - before[np.searchsorted(mother, mother)]


def quantiles(table: pd.DataFrame, parameters: pd.Series, rng: np.random.Generator) -> np.ndarray:
    """A uniform number per spell, for its random effect. A cluster's are as alike as its women's effects."""
    own, shared = (parameters.get((level, "sd(interval)"), 0.0) for level in LEVELS)
    z = rng.standard_normal(len(table))
    if shared and "cluster" in table:
        cluster = pd.factorize(table["cluster"])[0]
        z = (own * z + shared * rng.standard_normal(cluster.max() + 1)[cluster]) / np.hypot(own, shared)
    return ndtr(z)


def node_at(chances: np.ndarray, quantile: np.ndarray) -> np.ndarray:
    """The node at each spell's ``quantile``, from ``chances`` of (rising nodes, spells)."""
    return (chances.cumsum(axis=0)[:-1] < quantile).sum(axis=0)


def loadings_of(
    structure: EffectStructure, draws: pd.DataFrame, levels: tuple[str, ...] = LEVELS
) -> np.ndarray:
    """By draw, the loadings of the sum of a woman's effects at these levels."""
    own = draws.loc[:, draws.columns.get_level_values(0).isin(levels)]
    per_level = ([structure.loadings(row, level) for level in levels] for _, row in own.iterrows())
    return np.array([lower_factor(np.sum([part @ part.T for part in parts], axis=0)) for parts in per_level])
