"""The `fit` command, from its start to the report, in this checkout or in an earlier release."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[2]
INDIA_MOTHERS, INDIA_CLUSTERS = 333_000, 30_000  # these simulated mothers have 1.3 million births


def checkout(revision: str, folder: Path) -> str:
    """Unpack a revision. The folder is kept, and with it the revision's compiled kernels."""
    if not folder.exists():
        archive = subprocess.run(["git", "archive", revision], cwd=ROOT, check=True, capture_output=True)
        folder.mkdir(parents=True)
        subprocess.run(["tar", "-x"], cwd=folder, input=archive.stdout, check=True)
    return str(folder.resolve())


def fit(arguments: list[str], root: str = str(ROOT), threads: bool = False) -> dict:
    """``threads`` takes the path of macOS and Windows."""
    environment = os.environ | {"PYTHONPATH": root, "BAYES_FERTILITY_THREADS": str(int(threads))}
    with tempfile.TemporaryDirectory() as scratch:
        began = time.perf_counter()
        command = [sys.executable, "-m", "bayes_fertility", "fit", *arguments, "-o", scratch]
        done = subprocess.run(command, cwd=root, env=environment)
        seconds = time.perf_counter() - began
        if done.returncode not in (0, 3):
            return {"failed": f"the command exited with {done.returncode}"}
        run = json.loads(Path(scratch, "run.json").read_text())
        summary = pd.read_csv(Path(scratch, "summary.csv"))
    return {
        "seconds": seconds,
        "compile": run["seconds"]["compile"],
        "least_ess": run["min_ess_bulk"],
        "seconds_per_ess": seconds / run["min_ess_bulk"],
        "r_hat": run["max_r_hat"],
        "steps": run["steps_per_draw"],
        **{key: run[key] for key in ("converged", "chains", "draws", "divergences", "counts")},
        "least_tail_ess": summary["ess_tail"].min(),
        "estimates": {f"{row.equation}: {row.term}": (row.mean, row.sd) for row in summary.itertuples()},
    }


def write_india(path: str) -> dict:
    """A simulated survey of the size of India's of 2019-21, as a Stata file."""
    import bayes_fertility as bf

    spec = bf.load_spec("bhalotra-van-soest")
    table = bf.simulate(spec.changed(twin={"mothers": INDIA_MOTHERS, "clusters": INDIA_CLUSTERS})).table
    table.to_stata(path, write_index=False)
    return {"births": len(table), "clusters": table["cluster"].nunique()}
