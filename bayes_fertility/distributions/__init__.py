"""The families' PyMC distributions, under one import. Each is defined in its family's `distribution.py`."""

from bayes_fertility.families import Family
from bayes_fertility.spec.load import FAMILIES

_FILES = [Family(name).file("distribution") for name in FAMILIES]
globals().update({name: getattr(file, name) for file in _FILES for name in file.__all__})
__all__ = [name for file in _FILES for name in file.__all__]
