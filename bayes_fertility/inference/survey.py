"""Survey weights, and the variance of the score under a survey's design."""

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.families.base import Problem
from bayes_fertility.families.likelihood import Likelihood
from bayes_fertility.inference.ml.optimise import inverse_root


def score_variance(likelihood: Likelihood, scores: np.ndarray) -> np.ndarray:
    """The variance of the total of mothers' weighted ``scores``.

    Unweighted, mothers are the independent units. Weighted, clusters are, drawn with replacement within
    strata; strata that have a single cluster are taken about the overall mean.
    """
    if not likelihood.weighted:
        return scores.T @ scores
    mothers = likelihood.problem.mothers
    unit = pd.factorize(mothers.get("cluster", mothers["mother"]), use_na_sentinel=False)[0]
    totals = pd.DataFrame(scores).groupby(unit).sum()
    strata = mothers.get("stratum", pd.Series(0, index=mothers.index))
    stratum = pd.Series(pd.factorize(strata, use_na_sentinel=False)[0]).groupby(unit).first()
    size = stratum.groupby(stratum).transform("size").to_numpy()[:, None]
    centre = np.where(size > 1, totals.groupby(stratum).transform("mean"), totals.mean())
    deviations = (totals.to_numpy() - centre) * np.sqrt(size / np.maximum(size - 1, 1))
    return deviations.T @ deviations


def require_weights(problem: Problem) -> list[str]:
    """Refuse a design that gives no standard errors. Returns the notices about one that does."""
    source, mothers = problem.data.source, problem.mothers
    if "weight" not in mothers:
        raise DataError(f'{source} has no weights. Add a column "weight", or fit without --weighted.')
    weights = mothers["weight"].to_numpy(dtype=float)
    if bad := int((~(weights >= 0) | np.isinf(weights)).sum()) or len(weights) * (not weights.any()):
        raise DataError(
            f"{source}: {bad:,} mothers have no usable weight (missing, negative or all zero). "
            "Mend the column, or fit without --weighted."
        )
    return _require_replicates(source, mothers[weights > 0])


def _require_replicates(source: str, mothers: pd.DataFrame) -> list[str]:
    """Standard errors come from the differences between the clusters of a stratum, so there must be some."""
    unit = "cluster" if "cluster" in mothers else "mother"
    if mothers[unit].nunique() < 2:
        raise DataError(
            f"{source}: the mothers who have a weight above zero are all one {unit}, and a weighted fit "
            "takes its standard errors from the differences between clusters. Name the sampling unit with "
            "--column cluster=NAME, or fit without --weighted."
        )
    if "stratum" in mothers and mothers.groupby("stratum", observed=True)[unit].nunique().max() < 2:
        return [
            f"{source}: every stratum has one {unit}, so the standard errors ignore the strata. "
            "Name wider strata with --column stratum=NAME, such as regions."
        ]
    return []


def design_correction(information: np.ndarray, variance: np.ndarray, count: int) -> np.ndarray:
    """The matrix that takes the first ``count`` coordinates from the pseudo-posterior's covariance H^-1 to
    the design's, H^-1 J H^-1 (Williams and Savitsky 2021). Of all such matrices it turns the draws least."""
    root = inverse_root(information, 1.0)
    bread = root @ root.T
    own, wanted = root[:count, :count], (bread @ variance @ bread)[:count, :count]
    values, vectors = np.linalg.eigh(np.linalg.solve(own, np.linalg.solve(own, wanted).T))
    return own @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T @ np.linalg.inv(own)
