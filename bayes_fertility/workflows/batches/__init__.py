"""One spec fitted to many surveys on Dask, and their estimates pooled."""

from bayes_fertility.workflows.batches.result import Batch
from bayes_fertility.workflows.batches.running import batch

__all__ = ["Batch", "batch"]
