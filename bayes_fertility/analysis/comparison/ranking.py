"""Several fits of the same data, ranked by cross-validation or by log-likelihood, AIC and BIC."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.analysis.checks.loo import standing
from bayes_fertility.analysis.checks.running import Fits, leave_one_out
from bayes_fertility.analysis.comparison.nested import added_parameters, likelihood_ratio
from bayes_fertility.analysis.simulation import data_of
from bayes_fertility.common.display import notebook_html
from bayes_fertility.common.progress import Progress
from bayes_fertility.errors import DataError
from bayes_fertility.histories.readers.reading import DataSource
from bayes_fertility.inference.fits.fit import Fit, by_name
from bayes_fertility.spec import published


@dataclass(frozen=True, eq=False, repr=False)
class Ranking:
    table: pd.DataFrame  # one row per fit, the best first
    notes: tuple[str, ...]

    @property
    def title(self) -> str:
        best = "best leave-one-mother-out score" if "elpd" in self.table else "lowest AIC"
        return f"Fits of the same data, the {best} first"

    def __repr__(self) -> str:
        return "\n".join([self.table.to_string(index=False), *self.notes])

    def _repr_html_(self) -> str:
        return notebook_html(self.title, self.notes, {"": self.table})


def _count(fit: Fit, name: str) -> Any:
    return {**fit.run, **fit.run.get("counts", {})}.get(name)


def criteria(fit: Fit) -> dict[str, float]:
    """AIC = -2 log L + 2k and BIC = -2 log L + k log n, for k parameters and n mothers."""
    value, size, mothers = np.array(
        [fit.run.get("log_likelihood"), fit.run.get("parameters"), _count(fit, "mothers")], dtype=float
    )
    aic, bic = -2 * value + 2 * size, -2 * value + size * np.log(mothers)
    return {"parameters": size, "log_likelihood": value, "aic": aic, "bic": bic}


def rank(fits: Fits, data: DataSource | None = None, progress: bool | Progress = False) -> Ranking:
    """Fits are named by the keys of a mapping, or else by their variants."""
    named = by_name(fits)
    if data is not None and any(fit.method == "nuts" for fit in named.values()):
        return _cross_validated(named, data, progress)
    _require_comparable(named)
    if data is not None:
        data_of(next(iter(named.values())), data)
    table = pd.DataFrame(
        {"fit": name, "variant": fit.spec.variant or "default", "method": fit.method, **criteria(fit)}
        for name, fit in named.items()
    ).astype({"parameters": int})
    unranked = [name for name, fit in named.items() if fit.faults]
    if len(unranked) == len(named):
        named[unranked[0]].require_sound("ranking")
    table.loc[table["fit"].isin(unranked), ["log_likelihood", "aic", "bic"]] = np.nan
    table["delta_aic"], table["delta_bic"] = (table[name] - table[name].min() for name in ("aic", "bic"))
    table["published_log_likelihood"] = [_published_likelihood(fit) for fit in named.values()]
    table = table.sort_values("aic", kind="stable", ignore_index=True)
    best = [
        table.loc[table["log_likelihood"].idxmax(), "fit"],
        *(table.loc[table[name].idxmin(), "fit"] for name in ("aic", "bic")),
    ]
    notes = ["Best by log-likelihood: {}. By AIC: {}. By BIC: {}.".format(*best)]
    notes += _nested_tests(named)
    if changed := [name for name, fit in named.items() if fit.changes]:
        notes.append(f"Changed in Python, but charged for the spec's parameters: {', '.join(changed)}.")
    if (table["method"] != "ml").any():
        notes.append(
            "AIC and BIC assume the maximum of the likelihood: for a close call, give the data with --data "
            "to rank by cross-validation, or fit with --method ml."
        )
    if unranked:
        notes.append(f"Not converged to a maximum, so not ranked: {', '.join(unranked)}.")
    notes += _unsettled(named)
    if any(fit.run.get("weighted") for fit in named.values()):
        notes.append("These are weighted pseudo-likelihoods, for which AIC and BIC are only a rough guide.")
    return Ranking(table, tuple(notes))


def _unsettled(fits: Mapping[str, Fit]) -> list[str]:
    names = [name for name, fit in fits.items() if fit.run.get("converged") is False and not fit.faults]
    return [f"Not converged, so not to be relied on: {', '.join(names)}."] if names else []


def _cross_validated(fits: Mapping[str, Fit], data: DataSource, progress: bool | Progress) -> Ranking:
    table = leave_one_out(fits, data, progress=progress)
    table.insert(1, "variant", [fits[name].spec.variant or "default" for name in table["fit"]])
    return Ranking(table, (standing(table, table["fit"].iloc[0]).sentence, *_unsettled(fits)))


def _nested_tests(fits: Mapping[str, Fit]) -> list[str]:
    """Each fit against the largest, if that only adds parameters to it. A weighted ratio is no chi-square."""
    name, full = max(fits.items(), key=lambda item: item[1].run["parameters"])
    tests = {
        other: likelihood_ratio(full, fit)
        for other, fit in fits.items()
        if fit.method == full.method == "ml"
        and not fit.run.get("weighted")
        and set(fit.spec.equations) == set(full.spec.equations)
        and added_parameters(full, fit)
    }
    return [
        f"Likelihood ratio of {name} against {other}, if that is a special case of it: "
        f"chi-square({test.freedom}) = {test.statistic:,.2f}, p = {test.p:.3g}."
        for other, test in tests.items()
    ]


def _published_likelihood(fit: Fit) -> float:
    """Only for a variant that is itself a published column."""
    rows = published.rows_for(fit.spec, "fit")
    values = rows.loc[rows["term"] == "log_likelihood", "as_published"]
    return (
        values.iloc[0]
        if len(values) and published.published_variant(fit.spec) == fit.spec.variant
        else np.nan
    )


def _require_comparable(fits: Mapping[str, Fit]) -> None:
    if len(fits) < 2:
        raise DataError("A ranking needs at least two different fits.")

    def differing(what: str, value: Callable[[Fit], Any]) -> list[str]:
        values = {name: value(fit) for name, fit in fits.items()}
        listed = ", ".join(f"{name}: {shown}" for name, shown in values.items())
        return [f"they differ in {what} ({listed})"] if len(set(map(str, values.values()))) > 1 else []

    problems = differing("their data", lambda fit: f"{fit.run.get('source')} {fit.run['digest'][:8]}")
    if len({fit.run["digest"] for fit in fits.values()}) > 1:
        problems[0] += "; fit them all to one file (`simulate` writes simulated data to one)"
    else:
        problems = differing("the mothers fitted", lambda fit: _count(fit, "mothers"))
    problems += differing("family", lambda fit: fit.spec.family)
    problems += differing("the use of weights", lambda fit: bool(fit.run.get("weighted")))
    if not problems:
        for key in next(iter(fits.values())).spec.OUTCOME_KEYS:
            problems += differing(
                f"`{key}`, which changes what is predicted",
                lambda fit: getattr(fit.spec, key),  # noqa: B023
            )
    added = [name for name, fit in fits.items() if fit.added_terms or fit.unfollowed]
    problems += [f"{name} has added terms, which AIC doesn't count; use leave_one_out" for name in added]
    problems += [
        f"{name} has no log-likelihood; give the data with --data, or fit it with --method ml"
        for name, fit in fits.items()
        if name not in added and not fit.faults and not np.isfinite(criteria(fit)["aic"])
    ]
    if problems:
        raise DataError.listing("The ranking of these fits", problems)
