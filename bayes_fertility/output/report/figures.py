"""Writing figures: those that follow from a fit alone, and those of scenarios and checks."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from bayes_fertility.analysis.checks import Checks
from bayes_fertility.analysis.comparison import Comparison
from bayes_fertility.analysis.scenarios import Counterfactuals
from bayes_fertility.analysis.terms import term_tables
from bayes_fertility.common.files import unwritable
from bayes_fertility.common.inputs import require_no_input
from bayes_fertility.common.ownership import require_replaceable
from bayes_fertility.inference.fits import Fit
from bayes_fertility.inference.fits.folder import checks_in
from bayes_fertility.output.plots.checks import plot_chains, plot_checks
from bayes_fertility.output.plots.counterfactuals import plot_by_order, plot_changes
from bayes_fertility.output.plots.forest import plot_forest
from bayes_fertility.output.plots.intervals import plot_interval_density, plot_risk_by_interval
from bayes_fertility.output.plots.rain import plot_birth_months, plot_paths, plot_seasons
from bayes_fertility.output.plots.risks import plot_risk_curve
from bayes_fertility.output.plots.style import save
from bayes_fertility.output.plots.survival import plot_baseline, plot_kaplan_meier
from bayes_fertility.output.plots.terms import plot_curves, plot_group_effects
from bayes_fertility.output.report.blocks import Image
from bayes_fertility.output.report.saved import read_image

SCENARIO_FILES = r"(counterfactuals(_by_\w+)?|seasons)\.(csv|png|json)"
_CAPTIONS = {
    "effects": "The main effects. In Python, fit.plot() draws this, and effects.csv has its numbers.",
    "comparison": "Our estimates beside the published ones.",
    "kaplan_meier": "Kaplan–Meier curves of the time to the next birth.",
    "baseline": "The fitted time to the next birth, for a woman with the median covariates.",
    "seasons": "Births and deaths of the benchmark cohort, by month of birth.",
    "risks": "The adjusted risks as curves in the preceding interval, with 95% bands.",
    "curves": "The curve of each smooth, with its 95% band. Each is centred on 0 over its knots.",
    "group_effects": "Each group's effect, with its 95% interval. The dashed line is the average group's.",
    "risk_by_interval": "Deaths against the preceding interval, smoothed, with no model and no weights.",
    "interval_density": "The preceding interval, by the fate and the sex of the child before.",
    "birth_months": "The births by calendar month. The line is an even spread.",
    "chains": "The parameters with the least effective sample size. Chains that agree have flat ranks.",
}


def _drawings(fit: Fit, comparison: Comparison | None) -> dict[str, Callable[[], Figure]]:
    tables, unit = fit.tables | term_tables(fit), fit.spec.time_unit
    of_tables: dict[str, Callable[[], Figure]] = {
        "kaplan_meier": lambda: plot_kaplan_meier(tables["kaplan_meier"], tables.get("log_rank"), unit),
        "baseline": lambda: plot_baseline({fit.spec.name: tables["baseline"]}, unit),
        "risk_by_interval": lambda: plot_risk_by_interval({"": tables["risk_by_interval"]}),
        "interval_density": lambda: plot_interval_density({"": tables["interval_density"]}),
        "birth_months": lambda: plot_birth_months({"": tables["birth_months"]}),
        "seasons": lambda: plot_seasons(tables["seasons"]),
        "curves": lambda: plot_curves(tables["curves"], fit.labels),
        "group_effects": lambda: plot_group_effects(tables["group_effects"], fit.labels),
    }
    drawings = {name: draw for name, draw in of_tables.items() if len(tables.get(name, ()))}
    if not fit.faults:
        drawings["effects"] = fit.plot
    if "risk_curve" in tables:
        drawings["risks"] = lambda: plot_risk_curve(tables["risk_curve"])
    if comparison is not None:
        drawings["comparison"] = lambda: plot_forest(comparison)
    if fit.method == "nuts":
        drawings["chains"] = lambda: plot_chains(fit)
    return drawings


def figures(fit: Fit, comparison: Comparison | None, folder: Path, keep: bool = False) -> dict[str, Image]:
    """Those that lie in ``folder`` are reused. The rest are drawn, and with ``keep`` saved there."""
    images = {}
    with tempfile.TemporaryDirectory() as scratch:
        for name, draw in _drawings(fit, comparison).items():
            path = folder / f"{name}.png"
            if not path.is_file():
                path = path if keep else Path(scratch) / path.name
                save(draw(), path)
            images[name] = read_image(path, _CAPTIONS[name])
    return images


def write_counterfactuals(result: Counterfactuals, folder: Path) -> list[Path]:
    """The tables and their plots."""
    along = {"order": plot_by_order, "month": plot_paths}[result.axis]
    figures = {folder / "counterfactuals.png": plot_changes(result)}
    if result.table["change"].notna().any():
        figures[folder / f"counterfactuals_by_{result.axis}.png"] = along(result)
    if "seasons" in result.tables:
        figures[folder / "seasons.png"] = plot_seasons(result.tables["seasons"])
    for path, figure in figures.items():
        save(figure, path)
    return [*result.save(folder), *figures]


def write_checks(result: Checks, folder: Path, overwrite: bool = False) -> None:
    """The tables and their plots, in place of those of an earlier run."""
    earlier = set(checks_in(folder))
    figures = {folder / f"check_{name}.png": figure for name, figure in plot_checks(result).items()}
    written = {*figures, *(folder / f"check_{name}.csv" for name in result.tables)}
    require_replaceable(sorted(written - earlier), overwrite)
    require_no_input(earlier)
    result.save(folder)
    for path, figure in figures.items():
        save(figure, path)
    for path in earlier - written:
        try:
            path.unlink()
        except OSError as error:
            raise unwritable(path, error) from error
