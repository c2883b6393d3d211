"""Regenerate the manual's figures, in docs/figures.

    python scripts/make_figures.py [--calibration DIR] [--only-graphs]

The calibration runs are made if their folder doesn't hold them yet, which takes half an hour.
The models' graphs need Graphviz's `dot`, and the Python package graphviz.
"""

import argparse
import subprocess
import sys
from pathlib import Path
from runpy import run_path

import pymc as pm

import bayes_fertility as bf
from bayes_fertility.output.plots.style import save

SCRIPTS = Path(__file__).resolve().parent
FIGURES = SCRIPTS.parent / "docs" / "figures"


def draw_graphs() -> None:
    """PyMC's graph of each file in models/, on its simulated data."""
    for file in sorted((SCRIPTS.parent / "models").glob("*.py")):
        graph = pm.model_to_graphviz(run_path(str(file))["build"]())
        graph.graph_attr.update(rankdir="LR", fontname="Helvetica", nodesep="0.15", ranksep="0.4")
        graph.node_attr.update(fontname="Helvetica")
        (FIGURES / f"graph-{file.stem.replace('_', '-')}.svg").write_bytes(graph.pipe(format="svg"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calibration", type=Path, default=Path("out/calibration"))
    parser.add_argument("--only-graphs", action="store_true")
    options = parser.parse_args()
    draw_graphs()
    if options.only_graphs:
        return
    save(bf.fit("lambert-rossi-cox", method="ml").plot(), FIGURES / "effects.png")
    figure = ["--figure", FIGURES / "calibration.png"]
    subprocess.run(
        [sys.executable, SCRIPTS / "calibration.py", "-o", options.calibration, *figure], check=True
    )


if __name__ == "__main__":
    main()
