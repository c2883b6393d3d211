"""Writing scenarios and checks to a folder, with their plots."""

from pathlib import Path

from bayes_fertility.analysis.checks import Checks
from bayes_fertility.analysis.scenarios import Counterfactuals
from bayes_fertility.output.plots.checks import plot_checks
from bayes_fertility.output.plots.counterfactuals import plot_by_order, plot_changes
from bayes_fertility.output.plots.rain import plot_paths, plot_seasons
from bayes_fertility.output.plots.style import save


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


def write_checks(result: Checks, folder: Path) -> None:
    """The tables and their plots, in place of those of an earlier run."""

    written = result.save(folder)
    for name, figure in plot_checks(result).items():
        written.append(folder / f"check_{name}.png")
        save(figure, written[-1])
    for path in [*folder.glob("check_*.csv"), *folder.glob("check_*.png")]:
        if path not in written:
            path.unlink()
