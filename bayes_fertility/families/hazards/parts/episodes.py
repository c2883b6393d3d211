"""A table of episodes as the rows and outcomes of a `hazards` spec."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayes_fertility.errors import SpecError, suggest
from bayes_fertility.families.added import NOTHING_ADDED, AddedTerms
from bayes_fertility.families.hazards.parts.outcomes import RowOutcomes
from bayes_fertility.families.hazards.spec import MAY_BE_ABSENT, OF_HISTORIES, HazardsSpec
from bayes_fertility.histories import Episodes
from bayes_fertility.histories.missing import complete_cases
from bayes_fertility.histories.selection import in_sample
from bayes_fertility.spec.design import require_variables
from bayes_fertility.spec.expressions import Expression
from bayes_fertility.spec.parameters import LEVELS

PIECE = "piece"
FRAILTY_VARIANCE = "frailty_variance"


def usable_episodes(spec: HazardsSpec, data: Episodes) -> tuple[HazardsSpec, Episodes]:
    """The spec with one kind of frailty, and the episodes of mothers with complete variables, cut."""
    problems = [f"`{key}` needs birth histories; take it out" for key in spec.keys_set(OF_HISTORIES)]
    problems += [f"{name} needs the dates of birth histories; make it a column" for name in spec.rain_lags]
    if len(spec.equations) > 1:
        problems.append("its `event` is of one kind, so the spec needs one equation; take out the other")
    problems += [
        f'no equation can use "{name}", which is part of the outcome; use `start`, or `split_at` and `piece`'
        for name in sorted(spec.variables & {"stop", "event"})
    ]
    if spec.split_at and PIECE in data.table:
        problems.append(f'`split_at` makes the variable "{PIECE}", and a column has that name; rename it')
    if problems:
        raise SpecError.listing(f"{data.source} is a table of episodes", problems)
    data = _in_sample(spec, data).with_columns(spec.variables)
    require_variables(data.source, spec.formulas, [*data.available, *[PIECE] * bool(spec.split_at)])
    if data.rain is not None:
        data = data.with_notice("The rain is not used: episodes have no dates.")
    if spec.frailty and spec.effects.mother:
        spec = spec.changed(effects={"mother": False})
        data = data.with_notice("The gamma frailty takes the place of the mothers' normal effect.")
    data = complete_cases(data, spec.variables - MAY_BE_ABSENT, spec.formulas.values())
    if not spec.split_at:
        return spec, data
    table, starts = data.cut_at(spec.split_at).table, np.array([0.0, *spec.split_at])
    piece = starts[np.searchsorted(spec.split_at, table["start"], side="right")]
    return spec, data.with_table(table.assign(**{PIECE: piece}))


def _in_sample(spec: HazardsSpec, data: Episodes) -> Episodes:
    if spec.sample is None:
        return data
    condition = Expression(spec.sample)
    data = data.with_columns(condition.variables)
    if lacking := sorted(condition.variables - set(data.table)):
        problems = [f'no column "{name}" for `sample`; {suggest(name, data.available)}' for name in lacking]
        raise SpecError.listing(data.source, problems)
    return in_sample(data, spec.sample, "episode")


def episode_outcomes(table: pd.DataFrame) -> RowOutcomes:
    event = table["event"].to_numpy(bool)
    time = (table["stop"] - table["start"]).to_numpy(float)
    return RowOutcomes(pd.factorize(table["mother"])[0], time, event.astype(float), event)


def expected_events(
    spec: HazardsSpec, table: pd.DataFrame, parameters: pd.Series, added: AddedTerms = NOTHING_ADDED
) -> np.ndarray:
    """Each episode's cumulative hazard, given what its mother's earlier rows say of her frailty.

    When follow-up would have ended without an event is unknown, so an episode can't be lived again. But
    events less these hazards add up to noise of Poisson variance, in any group that the past defines.
    """
    ((name, formula),) = spec.formulas.items()
    eta = formula.predict(parameters[name], table) + added.at(name, table)[0]
    hazard = np.exp(eta) * (table["stop"] - table["start"]).to_numpy()
    own = pd.DataFrame({"hazard": hazard, "events": table["event"].to_numpy(float)})
    before, events = (own.groupby(table["mother"].to_numpy()).cumsum() - own).to_numpy().T
    sd = np.hypot(*(parameters.get((level, f"sd({name})"), 0.0) for level in LEVELS))
    variance = parameters.get((name, FRAILTY_VARIANCE), 0.0)
    z = np.linspace(-6, 6, 49 if sd else 1)[:, None]
    u = np.exp(sd * z)

    def log_chance(total: np.ndarray) -> np.ndarray:
        gamma = (1 / variance + events) * np.log1p(variance * total * u) if variance else total * u
        return logsumexp(events * sd * z - z**2 / 2 - gamma, axis=0)

    return np.maximum(log_chance(before) - log_chance(before + hazard), 0.0)
