"""Estimation, written once for every family: the PyMC model, NUTS and maximum likelihood."""

from bayes_fertility.inference.building import build, prepare
from bayes_fertility.inference.fitting import estimate
from bayes_fertility.inference.settings import Settings

__all__ = ["Settings", "build", "estimate", "prepare"]
