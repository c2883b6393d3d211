"""Every published number of a paper beside ours, on the paper's own scale, with a status and its reason."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.analysis.comparison.columns import (
    Outcome,
    Outcomes,
    Request,
    published_numbers,
    usable_fits,
)
from bayes_fertility.analysis.comparison.kinds import COUNT_TOLERANCE, LIMITS, Kind, classify
from bayes_fertility.analysis.comparison.nested import likelihood_ratio
from bayes_fertility.analysis.comparison.result import beside_published
from bayes_fertility.analysis.comparison.verdicts import (
    ABSENT,
    AGREES,
    CALIBRATED,
    DIFFERS,
    NOT_COMPARABLE,
    judge,
)
from bayes_fertility.analysis.scenarios import Counterfactuals
from bayes_fertility.spec import published
from bayes_fertility.spec.papers import Paper, Reading
from bayes_fertility.spec.parameters import Key

COLUMNS = [
    *("paper", "table", "finding", "published", "ours", "lower", "upper", "status", "reason"),
    *("headline", "rests_on", "comparison", "method", "model", "variant", "quantity", "equation", "term"),
    *("label", "published_se", "z", "readings", "published_over_se", "ours_over_se"),
]
SIMULATION_TOLERANCE = 0.1  # of the published figure: our women's covariates are not the paper's
SIMULATED, AT_PUBLISHED, SURVEY = "simulated data", "published estimates", "your survey"
LEFT_OUT = "left out: "
UNCONVERGED = "the fit did not converge"

_MC_ERRORS = 1.96
_OTHER_DATA = "your data is not recognised as the paper's sample, so the published figure is only context"
_OF_THE_SAMPLE = "it describes the paper's own sample, and ours describes simulated data"
_NOT_SIMULATED = "the simulated data lacks what it describes"
_GAPS = {
    (
        "recovery",
        "estimate",
    ): "more than {limit:g} of our standard errors off, which one simulated sample may be by chance; "
    "the manual gives the bias over twenty",
    (
        "recovery",
        "derived",
    ): "more than {limit:g} of our standard errors off; it also rests on assumed covariates",
    ("replication", "estimate"): "more than {limit:g} published standard errors off",
    ("replication", "derived"): "more than {limit:g} published standard errors off",
}


def scoreboard(paper: Paper, outcomes: Outcomes) -> pd.DataFrame:
    """A row for each row of the paper's tables, in their order."""
    rows = published_numbers(paper)
    columns = rows.groupby(["model", "column"], sort=False)
    rows = pd.concat(_of_column(paper, part, outcomes) for _, part in columns).reindex(rows.index)
    rows = rows.reindex(columns=list(dict.fromkeys([*rows.columns, *COLUMNS, "mean"])))
    ends = [published.on_their_scale(rows[name], rows["scale"]) for name in ("lower", "upper")]
    label = rows["label"].where(rows["label"] != "", rows["term"])
    board = rows.assign(
        paper=paper.name,
        finding=label + " (" + rows["equation"] + ", " + rows["column"] + ")",
        label=label,
        ours=published.on_their_scale(rows["mean"], rows["scale"]),
        lower=np.minimum(*ends),
        upper=np.maximum(*ends),
        status=rows["verdict"],
        variant=rows["column"],
        quantity=rows["kind"],
        published_se=rows["published_se"].fillna((rows["published"] / rows["published_t"]).abs()),
        headline=0,
        published_over_se=rows["value"] / rows["se"],
        ours_over_se=rows["mean"] / rows["se"],
    )[COLUMNS]
    for name in ["rests_on", "comparison", "method", "readings"]:
        board[name] = [text if isinstance(text, str) else "" for text in board[name]]
    keys = list(zip(board["model"], board["variant"], board["equation"], board["term"], strict=True))
    for place, finding in enumerate(paper.findings, start=1):
        row = keys.index((paper.model_of(finding), finding.variant, finding.equation, finding.term))
        board.loc[row, ["finding", "headline"]] = [finding.text, place]
    return board


def _of_column(paper: Paper, rows: pd.DataFrame, outcomes: Outcomes) -> pd.DataFrame:
    model, variant, left_out = rows.iloc[0][["model", "column", "left_out"]]
    if left_out:
        return rows.assign(verdict=NOT_COMPARABLE, reason=LEFT_OUT + left_out)
    outcome = outcomes[Request(model, variant)]
    if (fit := outcome.fit) is None:
        return rows.assign(verdict=NOT_COMPARABLE, reason=f"not fitted: {outcome.problem}")
    kind, simulated = classify(fit.spec, fit.run), bool(fit.run["twin_of"])
    rows, has_z = beside_published(rows, fit)
    for test in paper.tests:
        if (paper.model_of(test), test.full) == (model, variant) and (
            fits := usable_fits(paper, test, outcomes)
        ):
            rows.loc[rows["term"] == "likelihood_ratio", "mean"] = likelihood_ratio(*fits).statistic
    rows = rows.assign(rests_on=SIMULATED if simulated else SURVEY, comparison=kind.name, method=fit.method)
    is_simulation = rows["kind"] == "simulation"
    others = rows[~has_z & ~is_simulation]
    parts = [
        _with_z(rows[has_z], kind),
        _with_verdicts(others, [_plain(r, kind, simulated) for r in others.itertuples()]),
    ]
    if is_simulation.any():
        parts.append(_of_simulations(rows[is_simulation], outcome, kind, simulated, paper))
    rows = pd.concat(part for part in parts if len(part))
    if not fit.converged:
        from_fit = rows["rests_on"] != AT_PUBLISHED
        rows.loc[from_fit, ["verdict", "reason"]] = [NOT_COMPARABLE, UNCONVERGED]
    return rows


def _with_verdicts(rows: pd.DataFrame, verdicts: list[tuple[str, str]]) -> pd.DataFrame:
    """A difference also gets the note of its row, which may explain it."""
    reasons = [
        f"{reason}. {note}" if verdict == DIFFERS and note else reason
        for (verdict, reason), note in zip(verdicts, rows["note"], strict=True)
    ]
    return rows.assign(verdict=[verdict for verdict, _ in verdicts], reason=reasons)


def _with_z(rows: pd.DataFrame, kind: Kind) -> pd.DataFrame:
    judged = judge(rows, kind)
    verdicts = [
        (DIFFERS, _GAPS[kind.name, row.quantity].format(limit=LIMITS[kind.name]))
        if row.verdict == DIFFERS
        else (row.verdict, row.reason)
        if row.verdict
        else (NOT_COMPARABLE, row.reason or _OTHER_DATA)
        for row in judged.itertuples()
    ]
    return _with_verdicts(rows.assign(z=judged["z"].to_numpy()), verdicts)


def _plain(row: Any, kind: Kind, simulated: bool) -> tuple[str, str]:
    """A count, a descriptive or a measure of fit. None has a standard error."""
    if row.status == "misprint":
        return NOT_COMPARABLE, f"misprint: {row.note}"
    if np.isnan(row.mean):
        return NOT_COMPARABLE, _NOT_SIMULATED if simulated else ABSENT
    if simulated and row.term != "parameters":
        return NOT_COMPARABLE, CALIBRATED if row.status == "calibrated" else _OF_THE_SAMPLE
    if not simulated and kind.name != "replication":
        return NOT_COMPARABLE, _OTHER_DATA
    if row.term == "parameters":
        return (AGREES, "") if row.mean == row.value else (DIFFERS, "we count another number of parameters")
    if abs(row.mean - row.value) <= COUNT_TOLERANCE * abs(row.value) + row.rounding:
        return AGREES, ""
    return DIFFERS, f"more than {COUNT_TOLERANCE:.0%} off"


def _of_simulations(
    rows: pd.DataFrame, outcome: Outcome, kind: Kind, simulated: bool, paper: Paper
) -> pd.DataFrame:
    if outcome.simulations is None:
        return rows.assign(verdict=NOT_COMPARABLE, reason=f"not simulated: {outcome.problem}")
    found = simulated_figures(outcome.simulations)
    keys = list(zip(rows["equation"], rows["term"], strict=True))
    figures = np.array([found.get(key, (np.nan,) * 4) for key in keys])
    rows = rows.assign(**dict(zip(["mean", "lower", "upper", "mc_error"], figures.T, strict=True)))
    rows["readings"] = [_readings(key, found, paper.readings) for key in keys]
    rows["note"] = rows["note"].where(rows["note"] != "", paper.on_simulations)
    if simulated:
        reach = _MC_ERRORS * rows["mc_error"].where(rows["mc_error"] > 0)
        rows = rows.assign(lower=rows["mean"] - reach, upper=rows["mean"] + reach)
        rows = rows.assign(rests_on=AT_PUBLISHED, comparison="", method="")
    return _with_verdicts(rows, [_simulation(row, kind, simulated) for row in rows.itertuples()])


def _simulation(row: Any, kind: Kind, simulated: bool) -> tuple[str, str]:
    if np.isnan(row.mean):
        return NOT_COMPARABLE, ABSENT
    if simulated and row.status == "borrowed":
        return NOT_COMPARABLE, row.note
    if not simulated and kind.name != "replication":
        return NOT_COMPARABLE, _OTHER_DATA
    noise = row.rounding + _MC_ERRORS * row.mc_error
    if abs(row.mean - row.value) <= SIMULATION_TOLERANCE * abs(row.value) + noise:
        return AGREES, ""
    source = "the published estimates give" if simulated else "the fit gives"
    return DIFFERS, f"{source} a figure more than {SIMULATION_TOLERANCE:.0%} off"


def _readings(key: Key, found: dict[Key, tuple[float, ...]], readings: list[Reading]) -> str:
    """What the other readings that concern this figure give, as text."""
    scenario, outcome = key
    texts = []
    for reading in readings:
        concerns = scenario in (reading.scenarios or key) and outcome in (reading.outcomes or key)
        other = reading.scenarios.get(scenario, scenario), reading.outcomes.get(outcome, outcome)
        if concerns and other in found:
            texts.append(f"{found[other][0]:.2f}".replace("-", "−") + f" {reading.text}")
    return "; ".join(texts)


def simulated_figures(result: Counterfactuals) -> dict[Key, tuple[float, ...]]:
    """Each figure with its interval and Monte Carlo error, by scenario and term as the tables have them."""
    paths = result.paths.assign(
        outcome=result.paths["outcome"] + "[" + result.paths[result.axis].astype(str) + "]"
    )
    figures: dict[Key, tuple[float, ...]] = {}
    for row in pd.concat([result.table, paths]).itertuples():
        value = row.level if np.isnan(row.change_percent) else row.change_percent
        error = np.nan_to_num(row.mc_error)
        figures[row.scenario, row.outcome] = value, row.lower, row.upper, error
        in_units = error * abs(row.level - row.change) / 100
        figures[row.scenario, f"change({row.outcome})"] = (
            row.change,
            row.change_lower,
            row.change_upper,
            in_units,
        )
    return figures
