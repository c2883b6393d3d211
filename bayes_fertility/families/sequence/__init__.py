"""Births, deaths and stopping in sequence, after Bhalotra and van Soest (2006)."""

from bayes_fertility.families.sequence.derive import derive
from bayes_fertility.families.sequence.problem import prepare
from bayes_fertility.families.sequence.simulate import replicate, twin

__all__ = ["derive", "prepare", "replicate", "twin"]
