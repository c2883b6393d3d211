"""Scenarios made ready to run: read, combined, checked against the model, and paired with benchmarks."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bayes_fertility.analysis.scenarios.changes import parameter_problems
from bayes_fertility.errors import SpecError, suggest
from bayes_fertility.families.scenarios import Simulator
from bayes_fertility.spec import Spec
from bayes_fertility.spec.load import read_toml
from bayes_fertility.spec.parameters import Key
from bayes_fertility.spec.scenarios import BENCHMARK, Scenario

_NOT_INHERITED = {"label", "combine", "replacement_per"}


def read_scenarios(path: str | Path) -> dict[str, Any]:
    """The `[scenarios]` of a TOML file, which may be a whole spec or hold nothing else."""
    scenarios = read_toml(Path(path)).get("scenarios")
    if not scenarios or not isinstance(scenarios, dict):
        raise SpecError(f"{path} has no scenarios. Write each as a table, such as [scenarios.spacing].")
    return scenarios


def with_scenarios(spec: Spec, scenarios: Mapping[str, Any]) -> Spec:
    """The spec with these scenarios too. Each takes the place of one with the same name."""
    removed = {name: False for name in scenarios if name in spec.scenarios}
    return spec.changed(scenarios=removed).changed(scenarios=dict(scenarios))


def _together(a: Any, b: Any, where: str, overrule: bool) -> Any:
    if isinstance(a, dict) and isinstance(b, dict):
        both = {key: _together(a[key], b[key], f"{where}.{key}", overrule) for key in a if key in b}
        return a | b | both
    if isinstance(a, list) and isinstance(b, list):
        return a + [item for item in b if item not in a]
    if a != b and not overrule:
        raise SpecError(f"{where}: the scenarios that it combines disagree ({a!r} and {b!r}). Drop one.")
    return b


def _keys(scenarios: Mapping[str, Scenario], name: str, above: tuple[str, ...] = ()) -> dict[str, Any]:
    """A scenario's own keys, over those of the scenarios that it combines."""
    keys: dict[str, Any] = {}
    for part in scenarios[name].combine:
        if part not in scenarios:
            raise SpecError(f'{name}.combine: there is no scenario "{part}"; {suggest(part, scenarios)}')
        if part in (*above, name):
            raise SpecError(f'{name}.combine: "{part}" would contain itself. Take it out.')
        inherited = {
            k: v for k, v in _keys(scenarios, part, (*above, name)).items() if k not in _NOT_INHERITED
        }
        keys = _together(keys, inherited, name, overrule=False)
    return _together(keys, scenarios[name].model_dump(exclude_unset=True), name, overrule=True)


def _settings(scenario: Scenario) -> dict[str, Any]:
    return {key: getattr(scenario, key) for key in scenario.SETTINGS}


def resolved(scenarios: Mapping[str, Scenario], name: str) -> Scenario:
    """A scenario with everything that it combines, and the benchmark's settings where it has none."""
    keys = _keys(scenarios, name)
    scenario = scenarios[name]
    if name == BENCHMARK and (extra := set(keys) - {"label", *scenario.SETTINGS}):
        raise SpecError(f"{name} must change nothing. Move {', '.join(sorted(extra))} to another scenario.")
    defaults = _settings(scenarios[BENCHMARK]) if BENCHMARK in scenarios else {}
    return scenario.model_validate(defaults | keys)


def runnable(
    spec: Spec, names: list[str], simulator: Simulator, keys: list[Key], strict: bool
) -> tuple[dict[str, Scenario], list[str]]:
    """The named scenarios, resolved, and notices.

    A scenario that names what the model lacks is refused. Unless ``strict``, one that suits the spec as
    written, and only not this variant or these data, is left out with a notice.
    """

    def faults(scenario: Scenario, model: Spec, known: list[Key] | None) -> list[str]:
        return parameter_problems(scenario, model, simulator.structure, known) + simulator.problems(
            scenario, model
        )

    ready, problems, notices = {}, [], []
    for name in names:
        try:
            scenario = resolved(spec.scenarios, name)
        except SpecError as error:
            problems.append(f"scenarios.{error}")
            continue
        found = faults(scenario, spec, keys)
        if not found:
            ready[name] = scenario
        elif strict or faults(scenario, spec.with_variant(None), None):
            problems += [f"scenarios.{name}.{fault}" for fault in found]
        else:
            notices.append(f'The scenario "{name}" is left out. {found[0].partition(";")[0]}.')
    if problems:
        raise SpecError.listing(spec.name, list(dict.fromkeys(problems)))
    return ready, notices


def with_benchmarks(spec: Spec, ready: Mapping[str, Scenario]) -> tuple[dict[str, Scenario], dict[str, str]]:
    """The scenarios with their benchmarks in front, and the name of each one's benchmark."""
    kind = type(next(iter(spec.scenarios.values())))
    usual = spec.scenarios.get(BENCHMARK, kind())
    benchmarks = {BENCHMARK: usual} if BENCHMARK in ready or not ready else {}
    others = {name: scenario for name, scenario in ready.items() if name != BENCHMARK}
    compared = {}
    for name, scenario in others.items():
        own = {key: value for key, value in _settings(scenario).items() if value != getattr(usual, key)}
        detail = ", ".join(f"{key} = {value}" for key, value in own.items())
        compared[name] = f"{BENCHMARK} ({detail})" if own else BENCHMARK
        benchmarks[compared[name]] = kind(**_settings(scenario)) if own else usual
    return benchmarks | others, compared
