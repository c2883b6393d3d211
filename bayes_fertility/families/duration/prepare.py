"""A `duration` spec applied to data: the rows, the designs, the default priors and the kernel."""

import numpy as np
import pandas as pd

from bayes_fertility.errors import DataError, SpecError, suggest
from bayes_fertility.families.base import Equation, Method, Problem, Scalar
from bayes_fertility.families.duration.kernel.likelihood import build_kernel
from bayes_fertility.families.duration.parts.timeline import Timeline, switch_dates, timeline_of
from bayes_fertility.families.duration.spec import DurationSpec
from bayes_fertility.families.separation import refuse_or_caution, require_events, separation
from bayes_fertility.families.spells.intervals import bounds, counts_of, mother_index, spells_of
from bayes_fertility.histories import Data, Histories, Spells
from bayes_fertility.histories.tables import FILE_ROW
from bayes_fertility.spec import Prior
from bayes_fertility.spec.design import Design
from bayes_fertility.spec.expressions import Expression

LATER_BIRTHS = "later_births"

_CONCEPTION_WARNING = (
    "`died_before_conception` depends on the outcome: a long interval gives a child more time to die in. "
    "That makes intervals after a death look longer, even if deaths have no effect. To avoid it, use `died` "
    'with acts_from = { died = "death_age + 0.5" }.'
)


def prepare(spec: DurationSpec, data: Data, method: Method = "nuts") -> Problem:
    spells = fitted_spells(spec, data)
    spec, spells = _identified(spec, spells)
    mothers, mother = mother_index(spells)
    timeline, frame, spell = timeline_of(spec, spells.table, mother)
    frames = {"interval": frame, "stopping": spells.table}

    def design(name: str, rows: pd.DataFrame) -> Design:
        return Design.build(spec.formulas[name], rows, label=f"{spells.source}: {name}")

    designs = {name: design(name, frames[name]) for name in spec.equations}
    switched = {"interval": design("interval", frame[: len(mother)])} if len(spell) > len(mother) else {}
    require_events(spells, designs | switched)
    _require_spread(spec, spells, timeline)
    if "stopping" in designs:
        is_open = spells.table["closed"].to_numpy() == 0
        found = separation("stopping", designs["stopping"], spells.table, is_open, "spells", "is open")
        spells = refuse_or_caution(spells, method, found)

    log_time = np.log((timeline.lower + timeline.upper)[timeline.closed] / 2)
    weibull = spec.distribution == "weibull"
    equations = {
        "interval": Equation(
            designs["interval"],
            mother[spell],
            intercept=0.0 if weibull else float(np.median(log_time)),
            effect_sd=1.0 if weibull else 0.5,
        )
    }
    if "stopping" in designs:
        variance = np.pi**2 / 3 if spec.stopping_effects else None
        equations["stopping"] = Equation(designs["stopping"], mother, intercept=-2.0, error_variance=variance)
    return Problem(
        spec=spec,
        data=spells,
        mothers=mothers,
        equations=equations,
        scalars=_scalars(spec, timeline, log_time, designs["interval"], spell),
        effects=spec.effect_structure,
        kernel=build_kernel(spec, timeline, method),
        outcomes=timeline,
        counts=counts_of(spells),
    )


def _scalars(
    spec: DurationSpec, timeline: Timeline, log_time: np.ndarray, design: Design, spell: np.ndarray
) -> tuple[Scalar, ...]:
    """Each group's sigma or shape, then each group's frailty variance.

    A Weibull's intercept is -shape log(time) for a time near the median. Its `drift` takes that part out
    of the prior, which so holds for any unit of time, and out of the sampler's way.
    """
    spread = float(np.clip(log_time.std(), 0.05, 3.0))
    scalars = []
    for group, ending in enumerate(timeline.endings):
        if spec.distribution == "weibull":
            level = -np.median(log_time) * (timeline.group[spell] == group)
            drift, free = np.zeros(len(design.terms)), design.unpenalised
            drift[np.isin(design.terms, free.terms)] = np.linalg.solve(free.gram(), free.pull_back(level))
            prior = Prior("LogNormal", mu=0.5, sigma=1.0)
            scalars.append(Scalar("interval", f"shape{ending}", "positive", prior, 1 / spread, drift))
        else:
            prior = Prior("LogNormal", mu=-0.5, sigma=1.0)
            scalars.append(Scalar("interval", f"sigma{ending}", "positive", prior, spread))
    if spec.frailty:
        prior = Prior("HalfNormal", sigma=2.5)
        scalars += [
            Scalar("interval", f"frailty_variance{e}", "positive", prior, 0.5) for e in timeline.endings
        ]
    return tuple(scalars)


def extra_variables(spec: DurationSpec) -> set[str]:
    """What the likelihood needs besides the variables of the equations."""
    names = {name for date in spec.switches.values() for name in date.variables}
    return names | ({spec.shape_by} if spec.shape_by else set())


def fitted_spells(spec: DurationSpec, data: Data) -> Spells:
    """The spells that the spec fits, once they are found fit for this family."""
    described = {name for text in spec.groups.values() for name in Expression(text).variables}
    if isinstance(data, Histories) and spec.groups and LATER_BIRTHS not in data.table:
        later = data.table.groupby("mother", observed=True).cumcount(ascending=False)
        data = data.with_table(data.table.assign(**{LATER_BIRTHS: later}))
    if isinstance(data, Histories) and not spec.windows:
        data = data.with_table(
            data.table.assign(born_earliest=data.table["born"], born_latest=data.table["born"])
        )
    spells = spells_of(spec, data, also=extra_variables(spec) | described)
    if not spec.windows:
        spells = spells.with_table(spells.table.assign(window=0.0))
    _require_columns(spec, spells)
    spells = _after_the_shift(spec, spells.complete([spec.shape_by] if spec.shape_by else []))
    problems = [
        f'"{name}" is not 0 but has no date ({spec.acts_from[name]}) in {_rows(spells, np.isnan(dates))}. '
        "Fill in the date, or take the covariate out of `acts_from`."
        for name, dates in switch_dates(spec, spells.table).items()
        if np.isnan(dates).any()
    ]
    if problems:
        raise DataError.listing(spells.source, problems)
    if "died_before_conception" in spec.variables:
        return spells.with_notice(_CONCEPTION_WARNING)
    return spells


def _require_columns(spec: DurationSpec, spells: Spells) -> None:
    table, built = spells.table, spec.recipe.covariates if spec.recipe else {}
    problems = [
        f'no column "{name}" for `acts_from` or `shape_by`; {suggest(name, table.columns)}'
        for name in sorted(extra_variables(spec) | set(spec.acts_from))
        if name not in table and (name in extra_variables(spec) or name not in built)
    ]
    problems += [
        f'acts_from: "{name}" holds text, and only a number can be 0 until a date. Code it as 0 or 1.'
        for name in spec.switches
        if not pd.api.types.is_numeric_dtype(table[name])
    ]
    if problems:
        raise SpecError.listing(spells.source, problems)


def _rows(spells: Spells, bad: np.ndarray) -> str:
    """The first few of some spells, by their rows in the file if it had any."""
    table = spells.table[bad]
    names = [f"mother {mother}" for mother in table["mother"][:5]]
    if FILE_ROW in table:
        names = [f"row {row:.0f} ({name})" for row, name in zip(table[FILE_ROW], names, strict=False)]
    return ", ".join(names) + (f" and {len(table) - 5:,} more" if len(table) > 5 else "")


def _after_the_shift(spec: DurationSpec, spells: Spells) -> Spells:
    """Refuse births that the model rules out. A survey can't be mended, so there they are excluded."""
    early = bounds(spells.table)[1] <= spec.shift
    if not early.any():
        return spells
    limit = f"at or before the shift of {spec.shift:g}" if spec.shift else "at time 0"
    cause = f"a closed spell ends {limit}, where the model allows no birth, in {_rows(spells, early)}"
    if spells.kind == "table":
        remedy = "Correct those spells, give them a `window`"
        remedy = ("Correct the dates of those births" if spells.of_histories else remedy) + (
            ", or lower `shift`." if spec.shift else "."
        )
        raise DataError(f"{spells.source}: {cause}. {remedy}")
    notice = f"Mothers are excluded because {cause}."
    return spells.exclude(early, f"a closed spell {limit}").with_notice(notice)


def _require_spread(spec: DurationSpec, spells: Spells, timeline: Timeline) -> None:
    """Without two different times, a group's likelihood grows without end as its spread shrinks."""
    problems = []
    for group, ending in enumerate(timeline.endings):
        own = timeline.group == group
        births = timeline.upper[own & timeline.closed]
        if not len(births) or births.min() == timeline.upper[own].max():
            cause = "all its births come at one time" if len(births) else "no events in that group"
            remedy = "Merge it with another, or take out `shape_by`." if ending else "Check the times."
            problems.append(f'"{spec.shape_term}{ending}" can\'t be estimated: {cause}. {remedy}')
    if "stopping" in spec.equations and timeline.closed.all():
        problems.append("every spell ends in a birth, so nobody stops. Take out the `stopping` equation.")
    if problems:
        raise DataError.listing(spells.source, problems)


def _identified(spec: DurationSpec, spells: Spells) -> tuple[DurationSpec, Spells]:
    """A mother's effect is told from the noise of a spell by her other spells."""
    if not spec.effects.mother or spells.table["mother"].duplicated().any():
        return spec, spells
    if spec.distribution == "lognormal" and spec.frailty is None:
        notice = "Mother effects are left out: with one spell per mother they can't be told from sigma."
        return spec.changed(effects={"mother": False}), spells.with_notice(notice)
    notice = "No mother has two spells, so the sd of her effect rests on the distribution's shape alone."
    return spec, spells.with_notice(notice)
