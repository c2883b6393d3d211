"""An import path that released programs use. New ones import these from `bayes_fertility`."""

from bayes_fertility.output.plots.rain import plot_paths, plot_seasons

__all__ = ["plot_paths", "plot_seasons"]
