"""Logits for a birth in each month of a woman's life and for each child's death (Pitt and Sigle 1997)."""

from bayes_fertility.families.monthly.derive import derive
from bayes_fertility.families.monthly.prepare import prepare
from bayes_fertility.families.monthly.synthetic import replicate, twin

__all__ = ["derive", "prepare", "replicate", "twin"]
