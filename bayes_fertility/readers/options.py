"""An import path that released programs use. New ones import these from `bayes_fertility`."""

from bayes_fertility.histories.readers.options import ReadOptions

__all__ = ["ReadOptions"]
