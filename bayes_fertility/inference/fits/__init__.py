"""A finished fit, and its folder."""

from bayes_fertility.inference.fits.fit import Fit, load_fit

__all__ = ["Fit", "load_fit"]
