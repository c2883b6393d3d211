"""What is in the data and how good it is, as plain values that can be written as JSON."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_fertility.common.files import as_json
from bayes_fertility.histories import indicators
from bayes_fertility.histories.tables import FILE_ROW, Data, Episodes, Histories, Spells

HEAPED = 2.0  # a value this many times as common as its neighbours is worth a notice
_NOT_COVARIATES = {
    *("mother", "cluster", "stratum", "weight", FILE_ROW, "months", "closed", "window"),
    *("mother_born", "observed_until", "born", "born_earliest", "born_latest", "death_age", "sterilised_at"),
}


def describe(data: Data) -> dict[str, Any]:
    """Counts, DHS's indicators and signs of poor data. A figure that the data can't give is None."""
    table = data.table
    if isinstance(data, Episodes):
        own = _episodes(data)
    else:
        own = _histories(data) if isinstance(data, Histories) else _spells(data)
    notices = [*data.notices, *own.pop("notices", ())]
    description = {
        "source": data.source,
        "kind": "spells" if isinstance(data, Spells) else data.kind,
        "survey": {key: data.survey[key] for key in ("code", "year", "ever_married") if key in data.survey},
        "twin_of": data.twin_of,
        "women": table["mother"].nunique(),
        **own,
        "clusters": table["cluster"].nunique() if "cluster" in table else 0,
        "strata": table["stratum"].nunique() if "stratum" in table else 0,
        "weighted": "weight" in table,
        "covariates": _covariates(data),
        "dropped": dict(data.dropped),
        "notices": notices,
    }
    if data.rain is not None:
        rain = data.rain.table
        years = {"first_year": rain["year"].min(), "last_year": rain["year"].max()}
        description["rain"] = {"regions": rain["region"].nunique(), "months": len(rain), **years}
    return as_json(description)


def _histories(histories: Histories) -> dict[str, Any]:
    table = histories.table
    births = table[table["born"].notna()]
    deliveries = births.drop_duplicates(["mother", "born"])
    intervals = indicators.preceding_intervals(deliveries).dropna()
    heaping = {
        "death_age": _heap(births["death_age"], 12),
        "interval": {str(months): _heap(intervals, months) for months in (24, 36)},
    }
    has_childless = len(births) < len(table)
    rates = {f"{name}_mortality": rate for name, rate in indicators.mortality_rates(histories).items()}
    fertility = _fertility(histories) if has_childless else {}
    return {
        "mothers": births["mother"].nunique(),
        "births": len(births),
        "deliveries": len(deliveries),
        "multiple_births": int(births["multiple"].sum()),
        "deaths": births["death_age"].count(),
        "closed_intervals": len(intervals),
        "median_interval": intervals.median() if len(intervals) else None,
        "intervals_under_9_months": (intervals < 9).sum(),
        "sterilised": births.groupby("mother")["sterilised"].max().sum().astype(int)
        if "sterilised" in births
        else None,
        "uncertain_dates": (births["born_latest"] > births["born_earliest"]).sum(),
        "imputed_dates": _imputed(histories),
        "boys_per_100_girls": _sex_ratio(births),
        "indicators": {
            **rates,
            "median_interval": indicators.recent_median_interval(histories),
            "total_fertility": fertility.get("total"),
            "total_fertility_to_age": fertility.get("to_age"),
        },
        "heaping": heaping,
        "notices": [*_heaping_notice(heaping["death_age"]), *fertility.get("notices", ())],
    }


def _fertility(histories: Histories) -> dict[str, Any]:
    histories = histories.with_columns(["awfactt", "v020"])
    total = indicators.total_fertility(histories)
    age = indicators.oldest_age(indicators.fertility_rates(histories))
    if age is None and histories.survey.get("ever_married"):
        return {
            "notices": ["total fertility needs the all-women factors (awfactt) of an ever-married sample."]
        }
    if np.isnan(total):
        return {}
    short = f"total fertility is to age {age}, not 49, since no older woman was observed."
    return {"total": total, "to_age": age, "notices": [short] * (age != 49)}


def _spells(spells: Spells) -> dict[str, Any]:
    table = spells.table
    closed = table["months"][table["closed"] == 1]
    return {
        "mothers": table["mother"].nunique(),
        "spells": len(table),
        "births": len(closed),
        "deaths": None,
        "closed_intervals": len(closed),
        "median_interval": closed.median() if len(closed) else None,
        "intervals_under_9_months": (closed < 9).sum(),
        "uncertain_dates": (table["window"] > 0).sum(),
        "heaping": {"interval": {str(months): _heap(closed, months) for months in (24, 36)}},
    }


def _episodes(episodes: Episodes) -> dict[str, Any]:
    table = episodes.table
    return {
        "mothers": table["mother"].nunique(),
        "episodes": len(table),
        "events": table["event"].sum(),
        "time_at_risk": (table["stop"] - table["start"]).sum(),
        "heaping": {"interval": {}},
    }


def _imputed(histories: Histories) -> int | None:
    """Births that DHS flags as not fully reported. Those whose month is sure count as exact."""
    if not histories.kind.startswith("dhs") or "b10" not in histories.available:
        return None
    return int((histories.with_columns(["b10"]).table["b10"] > 1).sum())


def _sex_ratio(births: pd.DataFrame) -> float | None:
    girls = births["female"].sum() if "female" in births else 0
    return 100 * (births["female"] == 0).sum() / girls if girls else None


def _heap(months: pd.Series, at: int) -> dict[str, Any]:
    """The counts around a month, and how many times the mean of the two on each side it holds."""
    counts = np.floor(months).value_counts().reindex(range(at - 2, at + 3), fill_value=0)
    around = counts.drop(at).mean()
    return {
        "counts": {str(m): n for m, n in counts.items()},
        "ratio": counts[at] / around if around else None,
    }


def _heaping_notice(heap: dict[str, Any]) -> list[str]:
    before, at, after = (heap["counts"][month] for month in ("11", "12", "13"))
    if at < 20 or at < HEAPED * max(before, after):
        return []
    return [
        f"ages at death heap at 12 months: {at:,} deaths, against {before:,} at 11 and {after:,} at 13. "
        "Some were infant deaths, which `death_before = 12` leaves out; `death_before = 13` counts them all."
    ]


def _covariates(data: Data) -> dict[str, dict[str, Any]]:
    found = {}
    outcomes = ["start", "stop", "event"] * isinstance(data, Episodes)
    for name in data.table.columns.difference([*_NOT_COVARIATES, *outcomes], sort=False):
        column = data.table[name]
        entry = {"missing": data.table["mother"][data.lacks(name)].nunique()}
        if pd.api.types.is_numeric_dtype(column):
            numbers = column.astype(float)
            found[name] = {**entry, "mean": numbers.mean(), "min": numbers.min(), "max": numbers.max()}
        else:
            levels = sorted(map(str, column.dropna().unique()))
            found[name] = {**entry, "categories": len(levels), "first": levels[:6]}
    return found
