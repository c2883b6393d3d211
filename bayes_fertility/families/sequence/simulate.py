"""Birth histories as a survey would record them: simulated data, and replicates of a sample."""

import numpy as np
import pandas as pd

from bayes_fertility.errors import SpecError
from bayes_fertility.families.added import NOTHING_ADDED, AddedTerms
from bayes_fertility.families.population import draw_effects, draw_first_births, draw_women, sample_size
from bayes_fertility.families.sequence.parts.predictors import CHANGING
from bayes_fertility.families.sequence.parts.process import HistoryProcess, Noise
from bayes_fertility.families.sequence.parts.sample import misplaced_variables
from bayes_fertility.families.sequence.spec import SequenceScenario, SequenceSpec
from bayes_fertility.histories import Histories
from bayes_fertility.spec.design import require_variables
from bayes_fertility.spec.simulation import MothersSimulation

KAPPA = ("continuation", "kappa")
AS_OBSERVED = SequenceScenario(horizon="observed", max_births=40, max_age=150)
_OF_THE_CHILD = ["born", "born_earliest", "born_latest", "female", "death_age", "multiple"]


def simulate(
    spec: SequenceSpec, parameters: pd.Series, mothers: int | None, rng: np.random.Generator
) -> Histories:
    """A simulated sample as the spec's `twin` describes it."""
    described = spec.twin or MothersSimulation()
    if ("interval", "sigma") not in parameters.index:
        raise SpecError(f"{spec.name}: the interval's `sigma` has no value; write it under [twin.assumed].")
    dates = draw_first_births(described, sample_size(described, mothers), rng)
    women = draw_women(described, mothers, rng, given=dates)
    table = _recorded(spec, women, parameters, described.female, rng)
    return Histories.from_table(table)


def replicate(
    spec: SequenceSpec,
    data: Histories,
    parameters: pd.Series,
    rng: np.random.Generator,
    added: AddedTerms = NOTHING_ADDED,
) -> Histories:
    """New histories for the same mothers, from their first births to the end of their observation."""
    women = first_births(data)
    table = _recorded(spec, women, parameters, share_of_girls(data), rng, added)
    absent = [name for name in ("female", "sterilised") if name in table and name not in data.table]
    return data.with_table(Histories.from_table(table.drop(columns=absent)).table)


def first_births(data: Histories) -> pd.DataFrame:
    """Each mother's row at her first birth, less what a simulation draws anew."""
    first = data.mothers().dropna(subset="born").reset_index(drop=True)
    return first.drop(columns=[*_OF_THE_CHILD[1:], "sterilised", "sterilised_at"], errors="ignore")


def require_simulable(spec: SequenceSpec, women: pd.DataFrame) -> None:
    """Refuse variables that neither the women bring nor a simulated history has."""
    if problems := misplaced_variables(spec):
        raise SpecError.listing(spec.name, problems)
    require_variables(f"{spec.name}, in a simulated history", spec.formulas, CHANGING | set(women))


def share_of_girls(data: Histories) -> float:
    return float(data.table["female"].mean()) if "female" in data.table else MothersSimulation().female


def _recorded(
    spec: SequenceSpec,
    women: pd.DataFrame,
    parameters: pd.Series,
    female: float,
    rng: np.random.Generator,
    added: AddedTerms = NOTHING_ADDED,
) -> pd.DataFrame:
    """A births table. A mother who has decided to stop is sterilised with probability kappa."""
    require_simulable(spec, women)
    effects = {
        name: a[None]
        for name, a in draw_effects(spec.effect_structure, parameters, women, rng, added).items()
    }
    process = HistoryProcess(spec, women, parameters.index, female, AS_OBSERVED)
    noise = Noise(len(women), spec.mortality_errors == "logit", rng)
    stopped, births = np.zeros(len(women), dtype=bool), []
    for step in process.births(parameters.to_frame().T, effects, noise, recorded=True):
        stopped[step.rows] = step.stopped
        child = {"born": step.birth.born, "female": step.birth.female, "death_age": step.death_age}
        births.append(pd.DataFrame(child, index=step.rows))
    women = women.assign(observed_until=np.maximum(np.floor(process.last_month), women["born"]))
    if spec.sterilisation and parameters.get(KAPPA, 0.0) > 0:
        women["sterilised"] = stopped & (rng.random(len(women)) < parameters[KAPPA])
    return women.drop(columns="born").join(pd.concat(births)).reset_index(drop=True)
