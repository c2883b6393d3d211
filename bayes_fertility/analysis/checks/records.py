"""Data and replicates in one form: a row per birth, with the child's fate and the interval that it opens.

Columns: `mother`, `months` and `closed` (NaN for all but the last child of a delivery), `weight`, and
`earlier`, the mean of her earlier intervals. Where they are known: `order`, `died` and the variables asked
for. From whole histories also `observed`, `preceding_interval`, `previous_died`, `older_died`, `month`,
`years_ago`, and the child's `age` at death or at the interview with whether it is `dead`.

A table of episodes keeps its rows, with `start`, `events`, `earlier_events` and the variables asked for.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_fertility.analysis.checks.fitted import Fitted
from bayes_fertility.errors import InputError, suggest
from bayes_fertility.families import family_of
from bayes_fertility.histories import VARIABLES, Data, Episodes, Histories, birth_variables
from bayes_fertility.histories.variables import NEED_SEX
from bayes_fertility.spec.parameters import LEVELS

PREDICTOR = "predictor"
_TIME_BANDS = 6
_OF_A_BIRTH = ("mother", "mother_born", "observed_until", "born", "female", "death_age")


def group_column(name: str) -> str:
    """Where a user's variable is kept, apart from our own columns."""
    return f"by {name}"


def _with_earlier(frame: pd.DataFrame) -> pd.DataFrame:
    ended = pd.DataFrame({"months": frame["months"].where(frame["closed"] == 1), "count": frame["closed"]})
    ended = ended.fillna(0.0)
    before = ended.groupby(frame["mother"].to_numpy()).cumsum() - ended
    return frame.assign(earlier=before["months"] / before["count"].where(before["count"] > 0))


class Records:
    """The fitted data in that form, and replicates of it."""

    def __init__(self, fitted: Fitted, by: Sequence[str] = ()) -> None:
        self.spec, self.data = fitted.problem.spec, fitted.problem.data
        self._added = fitted.added
        self.whole_lives = isinstance(self.data, Histories)
        self.of_episodes = isinstance(self.data, Episodes)
        self.notices: list[str] = []
        self._weights = pd.Series(fitted.likelihood.weights, index=fitted.problem.mothers["mother"])
        self._require(by)
        self._of_births = [name for name in by if name in VARIABLES and self.whole_lives]
        self._columns = [name for name in by if name not in self._of_births]
        self._women = self.data.mothers().set_index("mother", drop=False)[self._columns]
        if self.whole_lives:
            self.observed = self._of_histories(self.data)
            changing = self.data.table.groupby("mother", observed=True)[self._columns].nunique().max() > 1
            self.notices += [
                f"A replicate has other children, so each woman is grouped by her first value of {name}."
                for name in changing.index[changing]
            ]
        elif isinstance(self.data, Episodes):
            self.cuts = _event_times(self.data.table)
            self.data = self.data if "start" in self.spec.variables else self.data.cut_at(self.cuts)
            self.observed = self._of_episodes(fitted.fit.point)
        else:
            self.observed = self._of_spells(fitted.fit.point["interval"])
            if "order" not in self.observed and self.observed["mother"].duplicated().any():
                self.notices.append(
                    "The spells have no `order`, so neither parity nor how alike a mother's intervals are is "
                    "checked. With random effects, the other checks are also less sharp."
                )

    def replicate(self, parameters: pd.Series, rng: np.random.Generator, data: Data) -> pd.DataFrame:
        """New outcomes for the women of ``data``, which is the fitted data or a part of it.

        With added terms, the name of ``parameters`` is their position among the fit's draws.
        """
        added = self._added.take(parameters.name)
        drawn = family_of(self.spec).replicate(self.spec, data, parameters, rng, added)
        if self.whole_lives:
            return self._of_histories(drawn)
        # Each spell keeps its observed past, so only its own outcome is new.
        spells = self.observed[self.observed["mother"].isin(data.table["mother"])]
        if self.of_episodes:
            return spells.assign(events=drawn.table["event"].to_numpy())
        closed = drawn.table["closed"].to_numpy(float)
        return spells.assign(months=_as_recorded(data.table, drawn.table, rng), closed=closed)

    def under_priors(self, draws: pd.DataFrame) -> pd.DataFrame:
        """Prior draws to replicate from. Spells would learn her random effects from the data, so get none."""
        return draws if self.whole_lives else draws.loc[:, ~draws.columns.isin(LEVELS, level="equation")]

    def _require(self, by: Sequence[str]) -> None:
        table = self.data.table
        own = (VARIABLES if "female" in table else VARIABLES - NEED_SEX) if self.whole_lives else set()
        known = sorted({*table.columns, *own})
        outcomes = {"born", "born_earliest", "born_latest", "death_age", "sterilised", "sterilised_at"}
        problems = [
            f'no column "{name}" to group by; {suggest(name, [*known, *self.data.available])}'
            for name in by
            if name not in known
        ]
        problems += [
            f'"{name}" is an outcome of the model, and can\'t group its replicates. Choose a covariate.'
            for name in by
            if name
            in (
                outcomes
                if self.whole_lives
                else {"stop", "event"}
                if self.of_episodes
                else {"months", "closed"}
            )
        ]
        if problems:
            raise InputError.listing(self.data.source, problems)

    def _predictor(self, equation: str, coefficients: pd.Series) -> np.ndarray:
        added = self._added.at_mean().at(equation, self.data.table)[0]
        return self.spec.formulas[equation].predict(coefficients, self.data.table) + added

    def _of_spells(self, coefficients: pd.Series) -> pd.DataFrame:
        table = self.data.table
        frame = table.filter(["mother", "months", "closed", "order", "died"]).assign(
            weight=self._weights.reindex(table["mother"]).to_numpy(),
            **{PREDICTOR: self._predictor("interval", coefficients)},
            **{group_column(name): table[name] for name in self._columns},
        )
        if "died" not in table and "death_age" in table:
            frame["died"] = table["death_age"] < self.spec.death_before
        return _with_earlier(frame.astype({"closed": float}))

    def _of_episodes(self, point: pd.Series) -> pd.DataFrame:
        table, (name,) = self.data.table, self.spec.equations
        return table[["mother", "start"]].assign(
            events=table["event"],
            earlier_events=table.groupby("mother", observed=True)["event"].cumsum() - table["event"],
            weight=self._weights.reindex(table["mother"]).to_numpy(),
            **{PREDICTOR: self._predictor(name, point[name])},
            **{group_column(column): table[column] for column in self._columns},
        )

    def _of_histories(self, data: Data) -> pd.DataFrame:
        table = self._while_observed(data.table.filter(_OF_A_BIRTH))
        names = ["order", "died", "preceding_interval", "previous_died", *self._of_births]
        births = birth_variables(Histories(table), self.spec.death_before, names)
        mother, born = births["mother"], births["born"]
        closed = mother.duplicated(keep="last")
        months = born.shift(-1).where(closed, births["observed_until"]) - born
        opens = ~closed | (months > 0)
        earlier_deaths = births["died"].groupby(mother.to_numpy()).cumsum() - births["died"]
        of_women = self._women.reindex(mother)
        return _with_earlier(
            births.assign(
                months=months.where(opens),
                closed=closed.astype(float).where(opens),
                older_died=earlier_deaths > births["previous_died"],
                month=np.floor(born - 1) % 12,
                years_ago=(births["observed_until"] - born) / 12,
                age=np.floor(births["death_age"].fillna(births["observed_until"] - born)),
                dead=births["death_age"].notna(),
                weight=self._weights.reindex(mother).fillna(0.0).to_numpy(),
                **{group_column(name): births[name] for name in self._of_births},
                **{group_column(name): of_women[name].array for name in self._columns},
            )
        )

    def _while_observed(self, table: pd.DataFrame) -> pd.DataFrame:
        """Births and deaths up to where the spec ends observation."""
        end = self.spec.observed_until(table)
        death_age = table["death_age"].where(table["born"] + table["death_age"] <= end)
        return table.assign(observed_until=end, death_age=death_age)[table["born"] <= end]


def _event_times(table: pd.DataFrame) -> list[float]:
    """Round times that cut a table's events into about equal parts."""
    times = table["stop"][table["event"] > 0].quantile(np.arange(1, _TIME_BANDS) / _TIME_BANDS)
    return sorted({float(f"{time:.2g}") for time in times})


def _as_recorded(fitted: pd.DataFrame, drawn: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """A replicate's lengths, with the error that each spell's measurement interval stands for.

    Where the data are multiples of those intervals, as differences of ages in years are, a closed spell is
    rounded up or down to one. Otherwise it errs evenly within its interval.
    """
    months, window = drawn["months"].to_numpy(float), fitted["window"].to_numpy(float)
    vague = (window > 1) & (drawn["closed"].to_numpy() == 1)
    known = fitted[(fitted["window"] > 1) & (fitted["closed"] == 1)]
    width, months = window[vague], months.copy()
    if (known["months"] % known["window"] == 0).all():
        steps = np.ceil(months[vague] / width) - rng.integers(0, 2, len(width))
        months[vague] = width * np.maximum(steps, 1)
    else:
        months[vague] = np.abs(months[vague] + rng.uniform(-width, width))
    return months
