"""Which shares each predictive check looks at."""

import calendar
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_fertility.analysis.checks.measures import ALL, Measure, Split
from bayes_fertility.analysis.checks.records import PREDICTOR, Records, group_column
from bayes_fertility.errors import InputError

MONTHS = (12, 18, 24, 30, 36, 48, 60, 84, 120)
MOST_GROUPS = 40
_SHARES_OF_INTERVALS = (0.03, 0.15, 0.3, 0.5, 0.65, 0.8, 0.9, 0.96, 0.99)  # as `MONTHS` are, roughly
_INTERVAL_EDGES = (18, 24, 36, 48)
_LAST_ORDER = 8
_MOST_VALUES = 12  # a number with more values than this is cut into fifths

_FATE = Split.at("the child's fate", "died", [0.5], ["survived", "died"])
_SEASON = Split.at("month of birth", "month", range(1, 12), list(calendar.month_abbr)[1:])
_COHORTS = Split.bands("years since birth", "years_ago", [5, 10, 15])
_SIBLINGS = Split(
    "earlier deaths",
    ["none", "an older child", "the last child", "both"],
    lambda frame: np.where(
        frame["preceding_interval"].isna(), -1, frame["older_died"] + 2 * frame["previous_died"]
    ).astype(int),
)


@dataclass(frozen=True)
class Topic:
    subject: str  # as the object of a sentence
    measures: Sequence[Measure]
    remedy: str


def _times(records: Records) -> Sequence[float]:
    """The usual months, unless the data's intervals are on another scale."""
    closed = records.observed["months"][records.observed["closed"] == 1]
    if records.spec.time_unit == "months" and 18 <= closed.median() <= 48:
        return MONTHS
    return [float(f"{time:.3g}") for time in closed.quantile(_SHARES_OF_INTERVALS)]


def _cuts(values: pd.Series, parts: int, digits: int = 3) -> list[float]:
    """Round numbers that cut ``values`` into about equal parts."""
    cuts = {float(f"{cut:.{digits}g}") for cut in values.quantile(np.arange(1, parts) / parts)}
    return sorted(cut for cut in cuts if cut > values.min())


def _predictor(frame: pd.DataFrame) -> Split:
    cuts = _cuts(frame[PREDICTOR], 3, digits=17) or [frame[PREDICTOR].max()]
    labels = ["low", "middle", "high"] if len(cuts) == 2 else ["low", "high"]
    return Split.at("fitted predictor", PREDICTOR, cuts, labels)


def _groups(frame: pd.DataFrame, name: str) -> Split:
    column = group_column(name)
    values = frame[column].dropna()
    levels = pd.Index(pd.factorize(values, sort=True)[1].tolist())
    if pd.api.types.is_numeric_dtype(values) and len(levels) > _MOST_VALUES:
        return Split.bands(name, column, _cuts(values, 5, digits=4) or [levels[1]])
    if len(levels) > MOST_GROUPS:
        raise InputError(
            f'"{name}" has {len(levels):,} values, and at most {MOST_GROUPS} groups can be shown. Pool them.'
        )
    return Split.levels(name, column, levels)


def posterior_topics(records: Records, by: Sequence[str]) -> dict[str, Topic]:
    """The checks that this data and family allow, by name."""
    if records.of_episodes:
        return _of_episodes(records, by)
    frame, times, unit = records.observed, _times(records), records.spec.time_unit
    curve, soon, late = sorted(set(times)), times[3], times[6]
    orders = [*map(str, range(1, _LAST_ORDER)), f"{_LAST_ORDER}+"]
    order = Split.at("birth order", "order", range(2, _LAST_ORDER + 1), orders)

    # A Cox model takes its baseline from the data, so all intervals together can't disagree with it.
    splits = [] if records.spec.PARTIAL_LIKELIHOOD else [ALL]
    splits += [_FATE] if "died" in frame and frame["died"].nunique() > 1 else []
    splits += [_predictor(frame)] if PREDICTOR in frame and frame[PREDICTOR].nunique() > 1 else []
    topics = {
        "intervals": Topic(
            "the distribution of intervals",
            [Measure("next birth", split, curve) for split in splits],
            "try another shape of interval, or terms that change with it",
        )
    }
    if "order" in frame and frame["order"].nunique() > 1:
        topics["parity"] = Topic(
            "parity progression",
            [Measure("next birth", order, [time]) for time in sorted({soon, late})],
            "try terms in order or age",
        )
    if "order" in frame and (cuts := _cuts(frame["earlier"], 4, digits=2)):
        earlier = Split.bands(f"her earlier intervals, mean {unit}", "earlier", cuts)
        topics["persistence"] = Topic(
            "how alike a mother's intervals are",
            [Measure("next birth", earlier, [time]) for time in sorted({soon, late})],
            _heterogeneity(records, "try the preceding interval as a term"),
        )
    if records.whole_lives:
        topics |= _of_whole_lives(records, order)
    if by:
        splits = [_groups(frame, name) for name in by]
        measures = [Measure("next birth", split, [time]) for split in splits for time in sorted({soon, late})]
        measures += [Measure("deaths", s) for s in splits if records.whole_lives and s.title != "died"]
        topics["groups"] = Topic(f"the differences by {', '.join(by)}", measures, "try it as a term")
    topics = {
        name: replace(topic, measures=_drawn(records, topic.measures)) for name, topic in topics.items()
    }
    return {name: topic for name, topic in topics.items() if topic.measures}


def _drawn(records: Records, measures: Sequence[Measure]) -> list[Measure]:
    """Those whose outcome the model draws: any other would agree with the data whatever the fit."""
    return [
        m for m in measures if ("deaths" if "deaths" in m.outcome else "births") in records.spec.replicated
    ]


def _of_episodes(records: Records, by: Sequence[str]) -> dict[str, Topic]:
    frame, unit = records.observed, records.spec.time_unit
    time = Split.bands(f"time, {unit}", "start", records.cuts)
    topics = {
        "time": Topic("the course of the hazard", [Measure("events", time)], "try finer pieces of time")
    }
    if frame[PREDICTOR].nunique() > 1:
        measures = [Measure("events", _predictor(frame))]
        topics["predictor"] = Topic("how the hazard rises with its predictor", measures, "try interactions")
    if frame["earlier_events"].any():
        earlier = Split.at("her earlier events", "earlier_events", [1, 2, 4], ["none", "1", "2–3", "4+"])
        remedy = _heterogeneity(records, "try a term for earlier events")
        topics["clustering"] = Topic("the clustering of events", [Measure("events", earlier)], remedy)
    if by:
        measures = [Measure("events", _groups(frame, name)) for name in by]
        topics["groups"] = Topic(f"the differences by {', '.join(by)}", measures, "try it as a term")
    return topics


def _following(alive: bool) -> Split:
    """Children by the closed interval after their birth; if ``alive``, only those who saw its end."""
    bands = Split.bands("following interval, months", "months", _INTERVAL_EDGES)

    def codes(frame: pd.DataFrame) -> np.ndarray:
        counted = (frame["closed"] == 1) & ((frame["age"] > frame["months"]) | (not alive))
        return np.where(counted, bands.codes(frame), -1)

    return Split("following interval, if alive then" if alive else bands.title, bands.labels, codes)


def _heterogeneity(records: Records, otherwise: str) -> str:
    return otherwise if records.spec.effects.mother else "try mother effects"


def _of_whole_lives(records: Records, order: Split) -> dict[str, Topic]:
    preceding = Split.bands("preceding interval, months", "preceding_interval", _INTERVAL_EDGES)
    topics = {
        "mortality": Topic(
            "mortality by order and by interval",
            [Measure("deaths", order), Measure("deaths", preceding)],
            "try other terms in order and interval",
        ),
        "clustering": Topic(
            "the clustering of deaths",
            [Measure("deaths", _SIBLINGS)],
            _heterogeneity(records, "try terms for earlier deaths"),
        ),
    }
    if ages := records.spec.death_ages:
        topics["survival"] = Topic(
            "survival by age",
            [Measure("deaths by age", split, ages) for split in (ALL, _COHORTS, preceding)],
            "try terms that change with the child's age",
        )
        topics["following"] = Topic(
            "mortality by the following interval",
            [Measure("deaths", _following(alive)) for alive in (False, True)],
            "try terms for the next birth among deaths, or for a death among births",
        )
    if records.spec.SEASONAL:
        topics["seasons"] = Topic(
            "the seasons of births and deaths",
            [Measure("births", _SEASON), Measure("deaths", _SEASON)],
            "try month as a term",
        )
    return topics


def prior_measures(records: Records) -> list[Measure]:
    """A few broad shares, which any usable prior must allow."""
    if records.of_episodes:
        return [Measure("events", _predictor(records.observed))]
    frame, times = records.observed, _times(records)
    if records.spec.PARTIAL_LIKELIHOOD:  # its priors say who comes first, and nothing of when
        return [Measure("early births", _predictor(frame), [times[3]])]
    births = Measure("next birth", ALL, sorted({times[1], times[3], times[6]}))
    return _drawn(records, [births, Measure("deaths", ALL)]) if records.whole_lives else [births]
