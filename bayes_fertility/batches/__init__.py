"""One spec fitted to many surveys on Dask, and their estimates pooled."""

from bayes_fertility.batches.result import Batch
from bayes_fertility.batches.running import batch

__all__ = ["Batch", "batch"]
