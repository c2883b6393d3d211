"""A fit with its data beside it again, and each mother's log-likelihood under it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError
from bayes_fertility.families import family_of
from bayes_fertility.families.added import AddedTerms
from bayes_fertility.families.base import Kernel, Method, Problem
from bayes_fertility.families.likelihood import Likelihood
from bayes_fertility.histories import Data
from bayes_fertility.inference import prepare
from bayes_fertility.inference.fits import Fit
from bayes_fertility.inference.quadrature import size_quadrature
from bayes_fertility.numerics import evenly
from bayes_fertility.spec.formula import level_name

TOLERANCE = 0.5  # of the summed log-likelihood; a comparison heeds only differences above 4
_SIZING_DRAWS = 4


@dataclass(frozen=True)
class Fitted:
    fit: Fit
    likelihood: Likelihood

    @classmethod
    def of(cls, fit: Fit, data: Data, also: Sequence[str] = ()) -> Self:
        """``also`` names columns of the file, or recoded covariates, to carry along."""
        fit.require_same_data(data)
        spec = fit.spec
        if spec.recipe and (built := [name for name in also if name in spec.recipe.covariates]):
            spec = spec.changed(recipe={"also": [*spec.recipe.also, *built]})
        method: Method = "ml" if fit.method == "ml" else "nuts"
        likelihood = Likelihood(prepare(spec, data.with_columns(also), method), bool(fit.run["weighted"]))
        if likelihood.problem.spec.equations != fit.spec.equations:
            raise DataError(
                f"{data.source} lacks something that this fit used. If it was fitted with rain, give the "
                "same table with --rain."
            )
        return cls(fit, likelihood)

    @property
    def problem(self) -> Problem:
        return self.likelihood.problem

    @cached_property
    def added(self) -> AddedTerms:
        return self.fit.added_terms.of_mothers(self.problem.mothers)

    @property
    def draws(self) -> pd.DataFrame:
        return self.fit.draws[self.likelihood.layout.keys]

    @property
    def labels(self) -> list[str]:
        """Of the mothers, as ArviZ's groups have them."""
        return [level_name(label) for label in self.problem.mothers["mother"]]

    def to_replicate(self, rows: np.ndarray) -> pd.DataFrame:
        """Some of the draws. The normal approximation strays where a likelihood is flat, so an estimate by
        maximum likelihood is taken as it stands."""
        if self.fit.method == "ml":
            return self.fit.point.to_frame(0).T.iloc[np.zeros_like(rows)]
        return self.draws.iloc[rows]

    def cluster_effects(self, rows: np.ndarray) -> np.ndarray:
        """Some of the draws, as (draws, equations with random effects, clusters)."""
        likelihood = self.likelihood
        if not likelihood.clusters:
            return np.zeros((len(rows), *likelihood.no_cluster_effects().shape))
        labels = [level_name(label) for label in likelihood.cluster_labels]
        saved = self.fit.tree["effects"]["cluster_effect"].sel(cluster_id=labels)
        effects = saved.transpose("chain", "draw", "effect", "cluster_id").to_numpy()
        return effects.reshape(-1, *effects.shape[2:])[rows].astype(float)


def per_draw(fitted: Fitted, draws: pd.DataFrame, effects: np.ndarray) -> Iterator[np.ndarray]:
    """Each mother's marginal log-likelihood at each of ``draws``, given that draw's cluster ``effects``.

    The index of ``draws`` has their positions in the fit, by which any added terms are found.
    """
    likelihood, added = fitted.likelihood, fitted.added.take(draws.index)
    if fitted.fit.spec.PARTIAL_LIKELIHOOD:
        return family_of(fitted.fit.spec).per_mother(
            fitted.problem, draws, effects, likelihood.cluster, added
        )
    vectors = np.array([likelihood.layout.vector(parameters) for _, parameters in draws.iterrows()])
    # A quadrature that suits ordinary draws can be far too coarse where the mothers differ most.
    sds = [key for key in draws.columns if key[0] == "mother" and key[1].startswith("sd(")]
    widest = [draws[key].argmax() for key in sds]
    some = np.unique([*evenly(np.arange(len(draws)), _SIZING_DRAWS), *widest])

    def totals(kernel: Kernel) -> np.ndarray:
        trial = likelihood.with_kernel(kernel)
        pairs = zip(some, fitted.problem.offsets(added.take(some)), strict=False)
        return np.array([trial.with_offsets(own)(vectors[i], effects[i]).value for i, own in pairs])

    sizing = size_quadrature(
        likelihood.kernel, totals, TOLERANCE, lambda errors: float(np.abs(errors).mean())
    )
    sized = likelihood.with_kernel(sizing.kernel)
    each = zip(vectors, effects, fitted.problem.offsets(added), strict=False)
    return (sized.with_offsets(offsets)(vector, effect).per_mother for vector, effect, offsets in each)
