"""Predictive checks: the data's shares against those of replicates, censored as the data were."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import stats

from bayes_fertility.analysis.checks.measures import Measure, evaluate
from bayes_fertility.analysis.checks.records import Records
from bayes_fertility.analysis.checks.result import Finding, Verdict
from bayes_fertility.analysis.checks.topics import Topic, prior_measures
from bayes_fertility.common.progress import Progress
from bayes_fertility.errors import SpecError
from bayes_fertility.histories import Data

FEWEST_CASES = 20
WARN, FAIL = 0.01, 0.001  # chances that the true model has any share so far out, in one check
PRIOR_WOMEN = 300


def replicates(
    records: Records,
    draws: pd.DataFrame,
    data: Data,
    rng: np.random.Generator,
    progress: Progress,
    stage: str,
) -> Iterator[tuple[int, pd.DataFrame]]:
    """Each draw's position and its replicate, unless it gives lives too wild to simulate."""
    for row, (_, parameters) in enumerate(draws.iterrows()):
        progress(stage, row, len(draws))
        with suppress(SpecError):
            yield row, records.replicate(parameters, rng, data)


def _replicated(
    records: Records,
    measures: Sequence[Measure],
    draws: pd.DataFrame,
    data: Data,
    rng: np.random.Generator,
    progress: Progress,
    stage: str,
) -> np.ndarray:
    """The shares under each draw; NaN where it gives lives too wild to simulate."""
    shares = np.full((len(draws), sum(len(measure.cells()) for measure in measures)), np.nan)
    with np.errstate(all="ignore"):
        for row, frame in replicates(records, draws, data, rng, progress, stage):
            shares[row] = evaluate(measures, frame)[0]
    return shares


def _tabulated(records: Records, measures: Sequence[Measure], shares: np.ndarray) -> pd.DataFrame:
    """The cells with enough cases. `z` is on the arcsine scale, where a share's noise doesn't depend on it.

    Its sd is that of the replicates, and at least the binomial one, which is 1 / (2 sqrt(n)).
    """
    observed, cases = evaluate(measures, records.observed)
    angles, count = np.arcsin(np.sqrt(shares)), np.isfinite(shares).sum(axis=0)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of cells that stay empty
        lower, median, upper = np.nanquantile(shares, [0.025, 0.5, 0.975], axis=0)
        sd = np.maximum(np.nanstd(angles, axis=0, ddof=1) * np.sqrt(1 + 1 / count), 0.5 / np.sqrt(cases))
        z = (np.arcsin(np.sqrt(observed)) - np.nanmean(angles, axis=0)) / sd
    table = pd.concat([measure.cells() for measure in measures], ignore_index=True).assign(
        unit=lambda cells: np.where(cells["time"].notna(), records.spec.time_unit, ""),
        cases=cases,
        observed=observed,
        predicted=median,
        lower=lower,
        upper=upper,
        z=z,
    )
    return table[(cases >= FEWEST_CASES) & np.isfinite(z)]


def _described(cell: pd.Series) -> str:
    """A cell's share in words."""
    what = {
        "next birth": f"the share with a next birth by {cell['time']:g} {cell['unit']}",
        "deaths": "the share of children who died",
        "deaths by age": f"the share of children who die before {cell['time']:g} {cell['unit']}",
        "births": "the share of births",
        "events": "the share of events",
        "early births": f"one group's part of all next births by {cell['time']:g} {cell['unit']}",
    }[cell["outcome"]]
    return f"{what} ({cell['by']}: {cell['group']})" if cell["by"] else what


def _judged(name: str, topic: Topic, table: pd.DataFrame, replicates: int) -> Finding:
    """By the largest |z|, with Bonferroni's correction for the number of shares."""
    worst = table.loc[table["z"].abs().idxmax()]
    chance = 2 * stats.t.sf(abs(worst["z"]), replicates - 1) * len(table)
    verdict: Verdict = "fail" if chance < FAIL else "warn" if chance < WARN else "pass"
    if verdict == "pass":
        sentence = (
            f"The model reproduces {topic.subject}: none of {len(table)} shares is further from its "
            "replicates than chance allows."
        )
    else:
        sentence = (
            f"The model {'misses' if verdict == 'fail' else 'may miss'} {topic.subject}: {_described(worst)} "
            f"is {worst['observed']:.1%}, where it predicts {worst['predicted']:.1%} "
            f"({worst['lower']:.1%} to {worst['upper']:.1%}); {topic.remedy}."
        )
    return Finding(name, verdict, sentence, table.reset_index(drop=True))


def posterior_predictive(
    records: Records,
    topics: dict[str, Topic],
    draws: pd.DataFrame,
    rng: np.random.Generator,
    progress: Progress,
) -> list[Finding]:
    """One finding per topic, from one replicate per draw."""
    measures = [measure for topic in topics.values() for measure in topic.measures]
    if not measures:
        return []
    shares = _replicated(records, measures, draws, records.data, rng, progress, "Replicating the data")
    if wild := int(np.isnan(shares).all(axis=1).sum()):
        sentence = (
            f"{wild} of {len(draws)} replicates give lives that can't be simulated, with too many births or "
            "a term that has no value; look for a formula that runs away outside the data's range."
        )
        return [Finding("replicates", "fail", sentence)]
    table = _tabulated(records, measures, shares)
    names = [name for name, topic in topics.items() for m in topic.measures for _ in range(len(m.cells()))]
    parts = dict(list(table.groupby(np.array(names)[table.index])))
    return [
        _judged(name, topic, parts[name], len(draws))
        if name in parts
        else Finding(name, "warn", f"The data has too few cases to check {topic.subject}.")
        for name, topic in topics.items()
    ]


def prior_predictive(
    records: Records, draws: pd.DataFrame, point: pd.Series, rng: np.random.Generator, progress: Progress
) -> Finding:
    """Whether the priors allow the data's broad shares. They are wide, so a sample of the women will do."""
    hold_the_estimates = point[draws.columns].between(draws.min(), draws.max()).all()
    table, women = records.data.table, records.data.table["mother"].unique()
    chosen = women[rng.permutation(len(women))[:PRIOR_WOMEN]]
    draws = records.under_priors(draws)
    some, measures = records.data.with_table(table[table["mother"].isin(chosen)]), prior_measures(records)
    shares = _replicated(records, measures, draws, some, rng, progress, "Simulating from the priors")
    cells = _tabulated(records, measures, shares).drop(columns="z")
    if cells.empty:
        return Finding("prior", "warn", "There are too few cases or usable draws to check the priors.")
    drawn, observed = shares[:, cells.index], cells["observed"].to_numpy()
    tail = np.minimum((drawn <= observed).sum(axis=0), (drawn >= observed).sum(axis=0))
    tail = tail / np.isfinite(drawn).sum(axis=0)
    worst = cells.iloc[tail.argmin()]
    verdict: Verdict = "fail" if tail.min() == 0 else "warn" if tail.min() < 0.025 else "pass"
    detail = (
        f"they put {_described(worst)} between {worst['lower']:.1%} and {worst['upper']:.1%}, and it is "
        f"{worst['observed']:.1%}"
    )
    if verdict != "pass" and hold_the_estimates:
        sentence = (
            f"The priors are vague rather than wrong: {detail}, as wide priors on many terms will, but they "
            "allow every estimate; `whitened` under [priors] narrows them."
        )
        return Finding("prior", "warn", sentence, cells.reset_index(drop=True))
    opening = {"pass": "allow", "warn": "hardly allow", "fail": "all but rule out"}[verdict]
    ending = "." if verdict == "pass" else "; widen them, or check the data's units."
    sentence = f"The priors {opening} data like these: {detail}{ending}"
    return Finding("prior", verdict, sentence, cells.reset_index(drop=True))
