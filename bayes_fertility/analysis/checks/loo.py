"""Leave-one-mother-out cross-validation: how well a fit predicts a woman that it has not seen."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from bayes_fertility.analysis.checks.fitted import Fitted, per_draw
from bayes_fertility.analysis.checks.result import Finding, Verdict
from bayes_fertility.blocks.sample import MOTHER_DIM
from bayes_fertility.common.progress import Progress
from bayes_fertility.errors import InputError
from bayes_fertility.histories import Spells
from bayes_fertility.inference.fits.compatibility import loo_result
from bayes_fertility.inference.ml.maximum import Surface
from bayes_fertility.inference.ml.optimise import inverse_root
from bayes_fertility.numerics import evenly

HISTORIES = "histories"  # the variable of the group `log_likelihood`
MOST_DRAWS, FEWEST_DRAWS = 1000, 100
MAX_K = 0.7
SLIGHT = 0.2  # where leaving her out costs less, her weights hardly vary and a high k is noise
NEGLIGIBLE = 4.0  # a difference in elpd (Sivula, Magnusson, Matamoros and Vehtari 2025)
WARN, FAIL = 2.0, 4.0  # standard errors behind the best
_BUDGET = 5_000_000  # mothers times draws, which are never fewer than `_ENOUGH` for its sake
_ENOUGH = 400
_UNRELIABLE = 0.01  # the share of mothers with a high k at which the total is in doubt


@dataclass(frozen=True)
class Scores:
    """By mother: `elpd`, her log predictive density when left out; `p`, what leaving her out costs; `k`."""

    table: pd.DataFrame
    draws: int = 0  # none by maximum likelihood

    @property
    def max_k(self) -> float:
        """Above this Pareto k, so many draws can't stand in for a fit without her (Vehtari et al. 2024)."""
        return min(1 - 1 / np.log10(self.draws), MAX_K) if self.draws else np.inf

    @property
    def doubtful(self) -> int:
        return int(((self.table["k"] > self.max_k) & (self.table["p"] > SLIGHT)).sum())


def without_likelihood(fitted: Fitted) -> str | None:
    """Why a fit's draws have no log-likelihood by mother, if they haven't."""
    fit = fitted.fit
    if fit.run["weighted"]:
        return "a weighted fit's draws follow the survey's design and not a likelihood; fit it unweighted"
    if fit.unfollowed and fit.mother_log_likelihood is None:
        return "this fit doesn't hold the likelihood of the terms that were added to its model"
    return None


def obstacle(fitted: Fitted) -> str | None:
    """Why a fit can't be cross-validated, if it can't."""
    count = len(fitted.fit.draws)
    few = fitted.fit.method == "nuts" and count < FEWEST_DRAWS
    return without_likelihood(fitted) or (
        f"it needs {FEWEST_DRAWS} draws, and this fit has {count}" if few else None
    )


def log_likelihoods(fitted: Fitted, rows: np.ndarray, progress: Progress) -> np.ndarray:
    """Of (some of the draws, mothers)."""
    if fitted.fit.mother_log_likelihood is not None:
        return fitted.fit.mother_log_likelihood[rows].astype(float)
    values = np.empty((len(rows), len(fitted.problem.mothers)))
    for i, row in enumerate(per_draw(fitted, fitted.draws.iloc[rows], fitted.cluster_effects(rows))):
        progress("Computing each mother's likelihood", i, len(rows))
        values[i] = row
    return values


def scores_of(fitted: Fitted, progress: Progress) -> Scores:
    mothers = pd.Index(fitted.problem.mothers["mother"])
    if fitted.fit.method == "ml":
        progress("Leaving out each mother", 0, None)
        return Scores(_by_newton_step(fitted).set_axis(mothers))
    if "log_likelihood" in fitted.fit.tree.children:  # the draws that `az.loo` has
        known = fitted.fit.tree["log_likelihood"][HISTORIES]
        values = (
            known.reindex({MOTHER_DIM: fitted.labels}, fill_value=0.0).to_numpy().reshape(-1, len(mothers))
        )
    else:
        count = int(np.clip(_BUDGET / len(mothers), _ENOUGH, MOST_DRAWS))
        values = log_likelihoods(fitted, evenly(np.arange(len(fitted.fit.draws)), count), progress)
    return Scores(importance_sampled(values).set_axis(mothers), len(values))


def importance_sampled(values: np.ndarray) -> pd.DataFrame:
    """Pareto-smoothed importance sampling, from log-likelihoods of (draws, mothers)."""
    from arviz_stats.base import array_stats

    rows = []
    for column in values.T:
        column = np.array(column, dtype=float)
        if np.ptp(column) < 1e-9:  # she has no term that depends on the parameters
            rows.append((column[0], 0.0, 0.0))
            continue
        with np.errstate(all="ignore"):
            try:
                log_weights, k = array_stats.psislw(column)
            except ValueError:  # her largest ratios are all alike: they have no tail to smooth
                log_weights, k = -column - logsumexp(-column), 0.0
        elpd = np.logaddexp.reduce(log_weights + column)
        rows.append((elpd, np.logaddexp.reduce(column) - np.log(len(column)) - elpd, float(k)))
    return pd.DataFrame(rows, columns=["elpd", "p", "k"])


def _by_newton_step(fitted: Fitted) -> pd.DataFrame:
    """Without her, the estimate moves by -V s, for her score s, and her log-likelihood falls by s'V s.

    With cluster effects the likelihood factors only by cluster, so her whole cluster is left out.
    """
    surface, point = Surface(fitted.likelihood), fitted.fit.point
    at = surface.coordinates.point(point)
    surface.size_quadrature(at)
    if fitted.problem.spec.PARTIAL_LIKELIHOOD:
        [own] = per_draw(fitted, point.to_frame().T, fitted.cluster_effects(np.zeros(1, dtype=int)))
    else:
        own = surface.laplace(surface.coordinates.vector(at)).per_mother
    information, scores = surface.information(at)
    scores = left_out = scores @ inverse_root(information, 1.0)
    if fitted.likelihood.clusters:
        left_out = pd.DataFrame(scores).groupby(fitted.likelihood.cluster).transform("sum").to_numpy()
    cost = (scores * left_out).sum(axis=1)
    return pd.DataFrame({"elpd": own - cost, "p": cost, "k": np.nan})


def influence(scores: Scores) -> Finding:
    """Whether any one mother sways the fit. The table counts mothers, and names none."""
    table, count = scores.table, scores.doubtful
    summary = _summary(scores) | {"mothers": len(table), "draws": scores.draws, "max_k": table["k"].max()}
    score = f"the leave-one-mother-out score is {summary['elpd']:,.1f} (standard error {summary['se']:,.1f})"
    verdict: Verdict = "pass" if not count else "warn" if count <= _UNRELIABLE * len(table) else "fail"
    sentence = f"No single mother sways the fit, and {score}."
    if count:
        sentence = (
            f"{count:,} of {len(table):,} mothers may sway the fit (Pareto k over {scores.max_k:.2f}), so "
            f"{score} {'only roughly' if verdict == 'fail' else 'or a little less'}; look for rare "
            "categories, tiny clusters and extreme intervals."
        )
    return Finding("influence", verdict, sentence, pd.DataFrame([summary]))


def _error_of_sum(values: np.ndarray | pd.Series) -> float:
    return float(np.sqrt(len(values) * np.var(values)))


def _summary(scores: Scores) -> dict[str, float]:
    elpd = scores.table["elpd"]
    return {
        "elpd": elpd.sum(),
        "se": _error_of_sum(elpd),
        "p": scores.table["p"].sum(),
        "high_k": scores.doubtful,
    }


def require_comparable(fits: Mapping[str, Fitted]) -> None:
    """Scores compare only if they are of the same outcomes of the same women, and found the same way."""

    def outcomes(fitted: Fitted) -> dict[str, object]:
        problem = fitted.problem
        found: dict[str, object] = {"family": problem.spec.family, "method": fitted.fit.method}
        found |= {name.replace("_", " "): n for name, n in problem.counts.items() if name != "clusters"}
        found["women"] = frozenset(problem.mothers["mother"])
        if isinstance(problem.data, Spells):
            found["durations or measurement intervals"] = (
                problem.data.table[["months", "closed", "window"]].to_numpy().tobytes()
            )
        return found

    problems = [f"{name}: {reason}" for name, fitted in fits.items() if (reason := obstacle(fitted))]
    (first, wanted), *others = ((name, outcomes(fitted)) for name, fitted in fits.items())
    for name, found in others:
        if differing := [key for key in wanted if found.get(key) != wanted[key]]:
            shown = [key for key in differing if key in ("family", "method")] or differing
            problems.append(
                f"{name} and {first} differ in their {', '.join(shown)}. Scores compare only within one "
                "family and method, on the same outcomes of the same women."
            )
    if problems:
        raise InputError.listing("The comparison", problems)


def ranking(fits: Mapping[str, Fitted], scores: Mapping[str, Scores]) -> pd.DataFrame:
    """The fits, best first, with each one's `difference` from the best and its stacking `weight`."""
    elpd = pd.DataFrame({name: found.table["elpd"] for name, found in scores.items()})
    for fitted in fits.values():
        if fitted.fit.method == "ml" and fitted.likelihood.clusters:
            elpd = elpd.groupby(fitted.problem.mothers.set_index("mother")["cluster"], observed=True).sum()
            break
    gaps = elpd.sub(elpd[elpd.sum().idxmax()], axis="index")
    table = pd.DataFrame.from_dict({name: _summary(found) for name, found in scores.items()}, orient="index")
    table = table.assign(
        difference=gaps.sum(), difference_se=gaps.apply(_error_of_sum), weight=_stacked(elpd)
    )
    return table.sort_values("elpd", ascending=False, kind="stable").rename_axis("fit").reset_index()


def _stacked(elpd: pd.DataFrame) -> pd.Series:
    from arviz_stats import compare

    relative = elpd.sub(elpd.max(axis="columns"), axis="index").clip(lower=-100)  # which can't underflow
    results = {
        name: loo_result(
            elpd=column.sum(),
            se=_error_of_sum(column),
            p=0.0,
            n_samples=MOST_DRAWS,
            n_data_points=len(column),
            scale="log",
            warning=False,
            good_k=MAX_K,
            elpd_i=xr.DataArray(column.to_numpy(), dims="mother"),
        )
        for name, column in relative.items()
    }
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return compare(results)["weight"].astype(float)


def standing(table: pd.DataFrame, name: str) -> Finding:
    """One fit's place in a `ranking`."""
    best, own = table.iloc[0], table[table["fit"] == name].iloc[0]
    behind = table.iloc[1] if best["fit"] == name else own
    gap, error = abs(behind["difference"]), behind["difference_se"]
    clear = gap > max(NEGLIGIBLE, WARN * error)
    other = behind if best["fit"] == name else best
    verdict: Verdict = "pass"
    if not clear:
        relation = "about as well as"
    elif best["fit"] == name:
        relation = "better than the next best,"
    else:
        verdict, relation = "fail" if gap > FAIL * error else "warn", "worse than"
    high = int(max(best["high_k"], behind["high_k"]))
    caution = f", though the scores of {high:,} mothers are unreliable" if high else ""
    sentence = (
        f"{name} predicts a new mother {relation} {other['fit']}: their scores differ by {gap:,.1f} "
        f"(standard error {error:,.1f}){caution}."
    )
    return Finding("variants", verdict, sentence, table)
