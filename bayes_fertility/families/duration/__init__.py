"""Parametric models of the time to the next birth, with stopping, frailty, windows and effects."""

from bayes_fertility.families.duration.derive import derive
from bayes_fertility.families.duration.prepare import prepare
from bayes_fertility.families.duration.simulate import replicate, twin

__all__ = ["derive", "prepare", "replicate", "twin"]
