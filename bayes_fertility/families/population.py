"""Simulated women: covariates from published margins, and their mother and cluster random effects."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_fertility.errors import SpecError, suggest
from bayes_fertility.families.added import NOTHING_ADDED, AddedTerms
from bayes_fertility.histories import century_month
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.parameters import EffectStructure
from bayes_fertility.spec.simulation import Margin, MothersSimulation, Simulation

_ATTEMPTS = 200


def _continuous(margin: Margin, size: int, rng: np.random.Generator) -> np.ndarray:
    mean, sd, lower, upper = margin.mean, margin.sd, margin.lower, margin.upper
    if mean is None or sd is None:
        assert lower is not None and upper is not None
        return rng.uniform(lower, upper, size)
    if lower is not None and upper is not None:
        total = (mean - lower) * (upper - mean) / sd**2 - 1
        centre = (mean - lower) / (upper - lower)
        return lower + (upper - lower) * rng.beta(total * centre, total * (1 - centre), size)
    bound = upper if lower is None else lower
    if bound is None:
        return rng.normal(mean, sd, size)
    return bound + sd**2 / (mean - bound) * rng.standard_gamma(((mean - bound) / sd) ** 2, size)


def _computed(text: str, size: int, known: Mapping[str, object] | pd.DataFrame) -> np.ndarray:
    expression = Expression(text)
    problems = [
        f'"{text}" uses "{name}", which is not drawn before it; {suggest(name, known)}'
        for name in sorted(expression.variables - set(known))
    ]
    if problems:
        raise SpecError.listing("[twin]", problems)
    return np.broadcast_to(expression.evaluate(known), size).copy()


def draw_margin(
    margin: Margin, size: int, rng: np.random.Generator, known: pd.DataFrame | None = None
) -> np.ndarray | pd.Categorical:
    """``size`` values of one variable. ``known`` holds the variables that an expression may use."""
    if margin.shares is not None:
        shares = np.array(list(margin.shares.values()))
        codes = rng.choice(len(shares), size, p=shares / shares.sum())
        return pd.Categorical.from_codes(codes, list(margin.shares))
    if margin.share is not None:
        return (rng.random(size) < margin.share).astype(int)
    if isinstance(margin.value, str):
        values = _computed(margin.value, size, {} if known is None else known)
    else:
        values = _continuous(margin, size, rng) if margin.value is None else np.full(size, margin.value)
    return np.floor(values) if margin.whole else values


def sample_size(design: Simulation, mothers: int | None) -> int:
    size = design.mothers if mothers is None else mothers
    if size is None:
        raise SpecError("[twin] has no `mothers`. Add that key, or ask for a number of mothers.")
    return size


def draw_women(
    design: Simulation, mothers: int | None, rng: np.random.Generator, given: pd.DataFrame | None = None
) -> pd.DataFrame:
    """One row per woman: `mother`, `cluster` if there are clusters, then ``given``, then the covariates.

    Mothers and clusters count from 1, and clusters are of equal size.
    """
    size = sample_size(design, mothers)
    women = pd.DataFrame({"mother": np.arange(1, size + 1)})
    cluster = np.arange(size)
    if design.clusters:
        count = min(size, max(2, round(design.clusters * size / (design.mothers or size))))
        cluster = cluster * count // size
        women["cluster"] = cluster + 1
    if given is not None:
        women = women.join(given.reset_index(drop=True))
    for name, margin in design.covariates.items():
        values = draw_margin(margin, size, rng, women)
        women[name] = values[np.searchsorted(cluster, cluster)] if margin.by_cluster else values
    return women


def draw_first_births(described: MothersSimulation, size: int, rng: np.random.Generator) -> pd.DataFrame:
    """Whole century months. Where a first birth would follow the interview, the dates are drawn again.

    She keeps her age at first birth for as long as can be, so that its margin holds among mothers.
    """

    def months(margin: Margin) -> np.ndarray:
        return np.floor(12 * np.asarray(draw_margin(margin, len(left), rng), dtype=float) + 1e-6)

    left = np.arange(size)
    age, until, born = np.empty((3, size))
    for attempt in range(_ATTEMPTS):
        if attempt == 0 or attempt > _ATTEMPTS // 2:
            age[left] = months(described.age_at_first_birth)
        until[left] = century_month(0, months(described.interview_year) + 1)
        if described.first_birth_year:
            born[left] = century_month(0, months(described.first_birth_year) + 1)
        else:
            born[left] = until[left] - months(described.age_at_interview) + age[left]
        left = np.flatnonzero(born > until)
        if not len(left):
            return pd.DataFrame({"mother_born": born - age, "observed_until": until, "born": born})
    raise SpecError("[twin]: almost every first birth falls after the interview. Check its ages and years.")


def draw_effects(
    structure: EffectStructure,
    parameters: pd.Series,
    women: pd.DataFrame,
    rng: np.random.Generator,
    added: AddedTerms = NOTHING_ADDED,
) -> dict[str, np.ndarray]:
    """By equation, each woman's own effect plus her cluster's, plus any added term.

    ``women`` has one row each. Without a `cluster` column each woman is a cluster of her own.
    """
    size, factors = len(women), len(structure.equations)
    cluster = pd.factorize(women["cluster"])[0] if "cluster" in women else np.arange(size)
    own = structure.loadings(parameters, "mother") @ rng.standard_normal((factors, size))
    shared = structure.loadings(parameters, "cluster") @ rng.standard_normal((factors, cluster.max() + 1))
    effects = zip(structure.rows, own + shared[:, cluster], strict=True)
    return {name: effect + added.at(name, women)[0] for name, effect in effects}
