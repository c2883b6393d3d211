"""Running scenarios over draws."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayes_fertility.analysis import simulation
from bayes_fertility.analysis.scenarios.added import WithAddedTerms
from bayes_fertility.analysis.scenarios.changes import changed_draws
from bayes_fertility.analysis.scenarios.resolving import runnable, with_benchmarks, with_scenarios
from bayes_fertility.analysis.scenarios.summary import (
    REPLACEMENT,
    Counterfactuals,
    published_notes,
    summarise,
    with_published,
)
from bayes_fertility.common.progress import one_stage
from bayes_fertility.errors import InputError, SpecError
from bayes_fertility.families import Family, families_with, family_of
from bayes_fertility.families.scenarios import Simulator, World
from bayes_fertility.histories import Data
from bayes_fertility.histories.readers.reading import DataSource, read
from bayes_fertility.inference import prepare
from bayes_fertility.inference.settings import available_cores
from bayes_fertility.numerics import evenly
from bayes_fertility.spec import Spec, published
from bayes_fertility.spec.load import Model, load_spec
from bayes_fertility.spec.parameters import key_index
from bayes_fertility.spec.scenarios import BENCHMARK

if TYPE_CHECKING:
    from bayes_fertility.inference.fits import Fit

MIN_DRAWS, MAX_DRAWS = 10, 20_000
MAX_THREADS = 8

Scenarios = Mapping[str, Any]  # by name, a `Scenario` or the keys of one


@one_stage("Simulating the scenarios")
def counterfactual(
    fit: "Fit",
    data: DataSource | None = None,
    scenarios: Scenarios | None = None,
    *,
    draws: int | None = None,
    seed: int = 0,
) -> Counterfactuals:
    """Simulate what would happen under other conditions, with the uncertainty of a fit.

    Parameters
    ----------
    fit : Fit
        A fit of a family that models whole histories.
    data : path, DataFrame or what `read` returns, optional
        What was fitted. A fit to simulated data needs none, nor does one of the `monthly` family.
    scenarios : dict or path, optional
        Scenarios by name, with the keys of a spec's ``[scenarios]``, or a TOML file of them. By default they
        are the spec's.
    draws : int, optional
        How many of the fit's draws to simulate, usually 200. They are evenly spaced.
    seed : int
        The same seed gives the same figures.

    Returns
    -------
    Counterfactuals
        Its ``table`` has each outcome's level and its change from the benchmark, with 95% intervals. Its
        ``paths`` has the same by birth order or by month.

    Examples
    --------
    >>> data = bf.simulate("van-soest-saha", mothers=300)
    >>> equations = {"first_mortality": "female", "mortality": "log(preceding_interval)", "interval": "died"}
    >>> fit = bf.fit({"family": "sequence", "equations": equations}, data, method="ml")
    >>> result = bf.counterfactual(fit, data, {"spaced": {"min_interval": 36}}, draws=10)
    >>> result.table["scenario"].unique().tolist()
    ['benchmark', 'spaced']
    """
    family = _family(fit.spec)
    fit.require_simulable("scenarios")
    rows = simulation.data_of(fit, data) if fit.spec.SCENARIOS_NEED_DATA or data is not None else None
    added = fit.added_terms
    if fit.spec.SCENARIOS_NEED_DATA and rows is not None:
        problem = prepare(fit.spec, rows)
        rows, added = problem.data, added.of_mothers(problem.mothers)
    simulator = family.simulator(fit.spec, rows, fit.tables, bool(fit.run.get("weighted")))
    if added:
        simulator = WithAddedTerms(simulator, added, fit.spec)
    count = min(_draw_count(draws, simulator), len(fit.draws))
    picked = evenly(fit.draws, count)
    origin = "the posterior" if fit.method == "nuts" else "the estimate's normal approximation"
    women = _women(fit.spec, fit.run["source"], fit.run["twin_of"])
    title = f"{simulation.simulation_name(fit.spec)} on {women}: {count} draws from {origin}"
    notices = [] if fit.run.get("converged", True) else ["The fit did not converge, so don't rely on these."]
    return _run(fit.spec, simulator, picked, scenarios, seed, title, notices, posterior=True)


@one_stage("Simulating the scenarios")
def counterfactual_at(
    spec: Model,
    parameters: pd.Series | None = None,
    data: DataSource | None = None,
    scenarios: Scenarios | None = None,
    *,
    draws: int | None = None,
    seed: int = 0,
) -> Counterfactuals:
    """Simulate scenarios at one set of parameters, by default the published estimates.

    Parameters
    ----------
    spec : Spec, str, Path or dict
        As for `fit`.
    parameters : pandas.Series, optional
        Values by equation and term, as in `Fit.point`.
    data : path, DataFrame or what `read` returns, optional
        The women whose histories are simulated. By default they are the spec's simulated sample.
    scenarios : dict or path, optional
        Scenarios by name, with the keys of a spec's ``[scenarios]``, or a TOML file of them. By default they
        are the spec's.
    draws : int, optional
        How many times to repeat the simulation, usually 200.
    seed : int
        The same seed gives the same figures.

    Returns
    -------
    Counterfactuals
        As from `counterfactual`, but without intervals.

    Examples
    --------
    >>> data = bf.simulate("van-soest-saha", mothers=300)
    >>> result = bf.counterfactual_at("van-soest-saha", data=data, draws=10)
    >>> changes = result.table.set_index(["scenario", "outcome"])["change_percent"]
    >>> bool(changes["no-replacement", "births"] < 0)
    True
    """
    spec = load_spec(spec)
    family = _family(spec)
    origin = "the published estimates" if parameters is None else "given parameters"
    if parameters is None and (spec.twin.variant if spec.twin else not spec.published):
        raise SpecError(
            f"{simulation.simulation_name(spec)} has no published estimates. "
            "Fit it, and run the scenarios on the fit."
        )
    parameters = simulation.simulation_parameters(spec) if parameters is None else parameters
    if data is None:
        data = simulation.simulate(spec, seed=seed)
    else:
        spec, data = _fitted_rows(spec, read(data), parameters)
    simulator = family.simulator(spec, data, {}, False)
    count = 1 if simulator.exact else _draw_count(draws, simulator)
    repeated = pd.DataFrame(np.tile(parameters.to_numpy(float), (count, 1)), columns=parameters.index)
    women = _women(spec, data.source, data.twin_of)
    title = f"{simulation.simulation_name(spec)} at {origin}, " + (
        f"on {women}" if count == 1 else f"{count} runs on {women}"
    )
    return _run(spec, simulator, repeated, scenarios, seed, title, list(data.notices), posterior=False)


def _women(spec: Spec, source: str, twin_of: str | None) -> str:
    return "its simulated sample" if twin_of == simulation.simulation_name(spec) else source


def _family(spec: Spec) -> Family:
    if "scenarios" not in spec.PREDICTS:
        raise SpecError(
            f"{spec.name} is of the {spec.family} family, which models single intervals and so has no "
            f"scenarios; only {families_with('scenarios')} models do. To compare intervals between kinds of "
            "women, use `bayes-fertility predict`."
        )
    return family_of(spec)


def _fitted_rows(spec: Spec, data: Data, parameters: pd.Series) -> tuple[Spec, Data]:
    """The spec and sample that a fit to ``data`` would have. Each of its terms needs a parameter.

    A smooth keeps the knots that it was fitted with, and a new group counts as the average one.
    """
    problem = prepare(spec, data)
    terms = [(name, term) for name, e in problem.equations.items() for term in e.design.unpenalised.terms]
    if lacking := [term for term in terms if term not in parameters.index]:
        raise SpecError(
            f"{data.source} needs values for terms that have none, such as "
            f"{', '.join(dict.fromkeys(term for _, term in lacking[:5]))}. Code its categories as the "
            "paper does, or fit the model to it."
        )
    return problem.spec, problem.data


def _draw_count(draws: int | None, simulator: Simulator) -> int:
    if draws is not None and not MIN_DRAWS <= draws <= MAX_DRAWS:
        raise InputError(f"Scenarios take from {MIN_DRAWS} to {MAX_DRAWS:,} draws, not {draws:,}.")
    return draws or simulator.repeats


def _run(
    spec: Spec,
    simulator: Simulator,
    draws: pd.DataFrame,
    given: Scenarios | None,
    seed: int,
    title: str,
    notices: list[str],
    posterior: bool,
) -> Counterfactuals:
    if seed < 0:
        raise InputError(f"A seed is a whole number from 0 up, not {seed}.")
    published_rows = published.rows_for(spec, "simulation")
    added = given or ({} if spec.scenarios else family_of(spec).default_scenarios(spec))
    chosen = with_scenarios(spec, added) if added else spec
    if not chosen.scenarios:
        raise SpecError(f"{spec.name} has no [scenarios]. Add some to it, or give a file of them.")
    names = list(given or chosen.scenarios)
    ready, skipped = runnable(chosen, names, simulator, list(draws.columns), strict=bool(given))
    scenarios, benchmarks = with_benchmarks(chosen, ready)
    outcomes = list(simulator.outcomes)
    if any(s.replacement_per for s in ready.values()) and not {"births", "survivors"} <= set(outcomes):
        raise SpecError(
            f"{spec.name}: the {spec.family} family has no replacement effect; drop `replacement_per`."
        )

    worlds = [World(s, changed_draws(s, draws, simulator.structure)) for s in scenarios.values()]
    simulated = dict(zip(scenarios, _simulate(simulator, worlds, seed), strict=True))
    rows = summarise(simulated, scenarios, benchmarks, outcomes, simulator.steps, posterior)
    # A user's scenario is not the paper's, even under the same name.
    theirs = [] if given and BENCHMARK in given else [name for name in scenarios if name not in (given or ())]
    published_rows = published_rows[published_rows["equation"].isin(theirs)]
    rows = with_published(rows, published_rows)
    overall = rows["step"].isna()
    return Counterfactuals(
        table=rows[overall].drop(columns="step").reset_index(drop=True),
        paths=rows[~overall]
        .astype({"step": int})
        .rename(columns={"step": simulator.axis})
        .reset_index(drop=True),
        axis=simulator.axis,
        title=title,
        outcomes={**simulator.outcomes, **REPLACEMENT},
        scenarios={name: scenario.label for name, scenario in scenarios.items()},
        notices=(*notices, *simulator.notices, *skipped, *published_notes(published_rows)),
        tables=simulator.tables(draws),
    )


def _simulate(simulator: Simulator, worlds: list[World], seed: int) -> np.ndarray:
    """Every world over every draw. Each batch of draws has its own stream, so threads change nothing."""
    starts = range(0, len(worlds[0].draws), simulator.batch)
    batches = []
    for start in starts:
        keys = key_index(list(worlds[0].draws.columns))  # its own, since pandas' look-ups are not thread-safe
        rows = slice(start, start + simulator.batch)
        batches.append(
            [
                World(s, pd.DataFrame(draws.to_numpy()[rows], draws.index[rows], keys))
                for s, draws, _ in worlds
            ]
        )
    streams = np.random.default_rng(seed).spawn(len(batches))
    # Once glibc has seen a block this large freed, it stops handing smaller ones back to the system between
    # batches. That spares the page faults, which took a fifth of the time.
    np.empty(30 * 2**20, dtype=np.uint8)
    with threadpool_limits(1), ThreadPoolExecutor(min(available_cores(), MAX_THREADS)) as pool:
        return np.concatenate(list(pool.map(simulator.run, batches, streams)), axis=1)
