"""Simulation-based calibration of the marginal formulations (Talts et al. 2018; Saeilynoja et al. 2022).

Each run draws parameters from the priors, simulates a small sample, fits it as `fit` does, and notes where
the truth falls among the draws. If likelihood, priors and sampler are right, those ranks are uniform.
`planted` is the duration design with a bug put in. Runs are saved as they finish, so the same command goes on
from where it stopped:

    python scripts/calibration.py --runs 100 -o calibration --figure docs/figures/calibration.png
"""

import argparse
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from arviz_stats.ecdf_utils import simulate_confidence_bands
from calibration_designs import DESIGNS
from matplotlib.figure import Figure
from scipy import stats

from bayes_fertility.analysis import simulation
from bayes_fertility.analysis.checks.priors import prior_draws
from bayes_fertility.blocks import coefficients
from bayes_fertility.blocks.whitening import Whitening, whiten
from bayes_fertility.common.files import write_csv
from bayes_fertility.errors import DataError
from bayes_fertility.families import family_of
from bayes_fertility.families.base import Derived, Equation, Inputs, Kernel, Outputs, Problem
from bayes_fertility.families.likelihood import Likelihood, ParameterLayout
from bayes_fertility.histories import Data
from bayes_fertility.inference import Settings, building, estimate, fitting, prepare
from bayes_fertility.inference.fits import Fit
from bayes_fertility.inference.sampling import estimate as sampling
from bayes_fertility.output.plots.checks import short_label
from bayes_fertility.output.plots.style import MUTED, OURS, PALETTE, grid, plain, save, styled

PLANTED, PLANTED_IN = "planted", "duration"
DRAWS, THINNING = 190, 10  # which leaves 19 nearly independent draws, and so 20 ranks
RANKS = DRAWS // THINNING + 1
BAND = 0.95
COVERED = 1 - 2 / RANKS  # by the interval from the least to the greatest of those draws
_BATCH = 200  # prior draws at a time


@dataclass(frozen=True)
class StretchedNodes:
    """The planted bug: quadrature nodes too far out by sqrt(2), as from the wrong Hermite convention."""

    kernel: Kernel

    @property
    def rule(self) -> str:
        return self.kernel.rule

    def finer(self) -> tuple[Kernel, ...]:
        return tuple(StretchedNodes(kernel) for kernel in self.kernel.finer())

    def __call__(self, inputs: Inputs, threads: int = 1) -> Outputs:
        outputs = self.kernel(replace(inputs, loadings=np.sqrt(2) * inputs.loadings), threads)
        return replace(outputs, loadings=np.sqrt(2) * outputs.loadings)


def _with_bug(*arguments: Any) -> Problem:
    problem = prepare(*arguments)
    return replace(problem, kernel=StretchedNodes(problem.kernel))


class Study:
    """The runs of one design. A run depends only on its number."""

    def __init__(self, name: str) -> None:
        self.name, family = name, PLANTED_IN if name == PLANTED else name
        self.design = DESIGNS[family]
        self.spec = self.design.spec(family)
        self.reference = Likelihood(prepare(self.spec, simulation.simulate(self.spec, mothers=2000)))
        self.layout = self.reference.layout
        self._truths: dict[int, pd.DataFrame] = {}

    @contextmanager
    def fixed_priors(self) -> Iterator[None]:
        """Whiten as the reference sample does, whatever the data: a prior must not depend on it here."""
        fixed: dict[tuple[str, ...], Whitening] = {}
        for name, equation in self.layout.problem.equations.items():
            centre, spread, slope = self.design.coefficients[name]
            found = whiten(equation)
            is_mean = np.array(found.terms) == "Intercept"
            moments = {"prior_mean": centre * is_mean, "prior_sd": np.where(is_mean, spread, slope)}
            fixed[tuple(equation.design.terms)] = replace(found, **moments)
        assert len(fixed) == len(self.design.coefficients), "equations are told apart by their terms"

        def as_fixed(equation: Equation, kept: list[str]) -> Whitening:
            return fixed[tuple(equation.design.terms)]

        with patch.object(coefficients, "whiten", as_fixed):
            yield

    def _truth(self, run: int, attempt: int) -> pd.Series:
        batch, row = divmod(run, _BATCH)
        if attempt:
            return prior_draws(self.reference, 1, np.random.default_rng([1, run, attempt])).iloc[0]
        if batch not in self._truths:
            self._truths[batch] = prior_draws(self.reference, _BATCH, np.random.default_rng([0, batch]))
        return self._truths[batch].iloc[row]

    def _sample(self, run: int) -> tuple[pd.Series, Data, int]:
        """A sample that is refused is drawn again with its parameters. Selecting on data biases no rank."""
        for attempt in count():
            truth = self._truth(run, attempt)
            data = family_of(self.spec).simulate(
                self.spec, truth, None, np.random.default_rng([2, run, attempt])
            )
            try:
                if ParameterLayout(prepare(self.spec, data)).keys == self.layout.keys:
                    break
            except DataError:
                if attempt > 20:
                    raise
        return truth, data, attempt

    def _fit(self, data: Data, seed: int) -> Fit:
        """`estimate`, less the tables that it derives from the draws and the draws of the priors."""
        replaced = [
            (sampling, "PRIOR_DRAWS", 1),
            (fitting, "family_of", lambda spec: SimpleNamespace(derive=lambda *arguments: Derived())),
            *[(building, "prepare", _with_bug)] * (self.name == PLANTED),
        ]
        with ExitStack() as stack:
            for module, name, replacement in replaced:
                stack.enter_context(patch.object(module, name, replacement))
            return estimate(self.spec, data, Settings(draws=DRAWS, chains=1, seed=seed, cores=1))

    def run(self, run: int) -> pd.DataFrame:
        """A row per parameter. No run is left out for having sampled badly."""
        with self.fixed_priors():
            truth, data, redrawn = self._sample(run)
            began = time.process_time()
            fit = self._fit(data, run)
        draws = fit.draws
        columns = {
            "truth": truth,
            "rank": (draws.iloc[THINNING - 1 :: THINNING] < truth).sum(),
            "mean": draws.mean(),
            "sd": draws.std(),
            "ess_bulk": fit.summary["ess_bulk"].to_numpy(),
        }
        of_run = {"run": run, "redrawn": redrawn, "divergences": fit.run["divergences"]}
        return pd.DataFrame(columns).reset_index().assign(**of_run, seconds=time.process_time() - began)


def complete(name: str, runs: int, folder: Path) -> pd.DataFrame:
    """The first ``runs`` runs, of which only those that the folder lacks are made."""
    path = folder / f"{name}.csv"
    table = pd.read_csv(path) if path.is_file() else None
    done = 0 if table is None else table["run"].max() + 1
    study = Study(name) if done < runs else None
    for run in range(done, runs):
        assert study is not None
        rows = study.run(run)
        table = pd.concat([table, rows], ignore_index=True)
        write_csv(table, path)
        print(f"{name}: run {run + 1} of {runs}, {rows['seconds'].iloc[0]:.1f} s of CPU", flush=True)
    assert table is not None
    return table[table["run"] < runs]


def rank_curves(table: pd.DataFrame) -> pd.DataFrame:
    """Each parameter's distribution function of ranks, and a band that holds them all at once.

    ArviZ sizes the band for one curve at all its points; Sidak's correction widens it for their number.
    """
    ranks = table.assign(name=table["equation"] + ": " + table["term"]).pivot(
        index="run", columns="name", values="rank"
    )
    steps = np.arange(1, RANKS)
    curves = pd.DataFrame([(ranks < step).mean() for step in steps], index=steps / RANKS)
    each = BAND ** (1 / ranks.shape[1])
    pointwise = simulate_confidence_bands(
        len(ranks), 1, steps / RANKS, each, 20_000, np.random.default_rng(0)
    )
    lower, upper = stats.binom.interval(pointwise, len(ranks), steps / RANKS)
    return curves.assign(lower=lower / len(ranks), upper=upper / len(ranks))


def outside(curves: pd.DataFrame) -> list[str]:
    names = curves.columns.drop(["lower", "upper"])
    return [name for name in names if not curves[name].between(curves["lower"], curves["upper"]).all()]


def summary(name: str, table: pd.DataFrame, curves: pd.DataFrame) -> str:
    table = table.assign(covered=table["rank"].between(1, RANKS - 2))
    runs, by_term = table.drop_duplicates("run"), table.groupby(["equation", "term"])
    coverage = by_term["covered"].mean()
    least, most = np.divide(stats.binom.interval(BAND ** (1 / len(coverage)), len(runs), COVERED), len(runs))
    return (
        f"{name}: {len(runs)} runs of {len(coverage)} parameters, {runs['seconds'].mean():.1f} s each\n"
        f"  ranks outside the band: {', '.join(outside(curves)) or 'none'}\n"
        f"  {COVERED:.0%} intervals cover {coverage.mean():.1%}; by parameter {coverage.min():.0%} to "
        f"{coverage.max():.0%}, where chance allows {least:.0%} to {most:.0%}\n"
        f"  least median ESS {by_term['ess_bulk'].median().min():.0f}; "
        f"{(runs['divergences'] > 0).sum()} runs diverged; {runs['redrawn'].sum()} samples were drawn again"
    )


def plot_ranks(panels: Mapping[str, pd.DataFrame]) -> Figure:
    """By title, ranks' distribution functions less the uniform one.

    Each table is indexed by the share of draws below the truth. It has the band's `lower` and `upper`, and a
    column per parameter. A parameter that leaves the band is named.
    """
    rows, columns = grid(len(panels))
    with styled(max(5.0, 3.4 * columns), 0.5 + 2.7 * rows) as figure:
        for number, (title, table) in enumerate(panels.items(), start=1):
            axes, gaps = figure.add_subplot(rows, columns, number), table.sub(table.index, axis="index")
            axes.fill_between(gaps.index, gaps["lower"], gaps["upper"], color=MUTED, alpha=0.2, linewidth=0)
            colours = iter(PALETTE[1:] * len(gaps.columns))
            for name, gap in gaps.drop(columns=["lower", "upper"]).items():
                if gap.between(gaps["lower"], gaps["upper"]).all():
                    axes.plot(gap, color=OURS, alpha=0.45, linewidth=0.8)
                else:
                    axes.plot(gap, color=next(colours), linewidth=1.5, label=short_label(name))
                    axes.legend(fontsize=8)
            axes.set(title=plain(title), xlim=(0, 1))
        figure.supxlabel("Rank of the true value among the draws, as a share", fontsize=9)
        figure.supylabel("Distribution of ranks less the uniform", fontsize=9)
    return figure


def main() -> None:
    names = [*DESIGNS, PLANTED]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("-o", "--output", type=Path, default=Path("calibration"), help="folder for the runs")
    parser.add_argument("--figure", type=Path, help="by default ranks.png in that folder")
    options = parser.parse_args()
    if options.runs < 1:
        parser.error("--runs must be at least 1")
    panels = {}
    for name in options.only:
        table = complete(name, options.runs, options.output)
        title = f"{PLANTED_IN}, with a planted bug" if name == PLANTED else name
        panels[title] = rank_curves(table)
        print(summary(name, table, panels[title]), flush=True)
    save(plot_ranks(panels), options.figure or options.output / "ranks.png")


if __name__ == "__main__":
    main()
