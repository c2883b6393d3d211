"""Regenerate the manual's figures, in docs/figures.

    python scripts/make_figures.py [--fit DIR] [--calibration DIR]

The fit and the calibration runs are made where their folders don't hold them yet, which takes half an hour.
"""

import argparse
import subprocess
import sys
from pathlib import Path

import bayes_fertility as bf
from bayes_fertility.output.plots.counterfactuals import plot_changes
from bayes_fertility.output.plots.style import save

SCRIPTS = Path(__file__).resolve().parent
FIGURES = SCRIPTS.parent / "docs" / "figures"
SCENARIOS = ["no-spacing-response", "no-fertility-response", "no-scarring", "spacing-24"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fit", type=Path, default=Path("out/bhalotra-van-soest"))
    parser.add_argument("--calibration", type=Path, default=Path("out/calibration"))
    options = parser.parse_args()
    save(bf.fit("lambert-rossi-cox", method="ml").plot(), FIGURES / "effects.png")
    done = (options.fit / "fit.nc").exists()
    fit = bf.load_fit(options.fit) if done else bf.fit("bhalotra-van-soest", output=options.fit)
    chosen = {name: fit.spec.scenarios[name] for name in SCENARIOS}
    save(plot_changes(bf.counterfactual(fit, scenarios=chosen)), FIGURES / "scenarios.png")
    figure = ["--figure", FIGURES / "calibration.png"]
    subprocess.run(
        [sys.executable, SCRIPTS / "calibration.py", "-o", options.calibration, *figure], check=True
    )


if __name__ == "__main__":
    main()
