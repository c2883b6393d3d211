"""Estimation, written once for every family: the PyMC model, NUTS and maximum likelihood."""

from bayes_fertility.inference.fitting import build, estimate, prepare
from bayes_fertility.inference.settings import Settings

__all__ = ["Settings", "build", "estimate", "prepare"]
