import os
import subprocess
import sys
from pathlib import Path

GRADIENT = """
import bayes_fertility as bf
from bayes_fertility.inference import Settings, build
from bayes_fertility.inference.sampling.density import Density

spec = bf.load_spec("pitt-sigle")
density = Density(build(spec, bf.simulate(spec, 200), Settings(cores=1)))
print(density(density.start)[1].tolist())
"""


def test_a_second_run_compiles_nothing_and_rounds_as_the_first_did(tmp_path):
    def run():
        printed = subprocess.check_output(
            [sys.executable, "-c", GRADIENT],
            cwd=Path(__file__).parents[2],
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        )
        return printed, {file: file.stat().st_mtime_ns for file in tmp_path.rglob("*.nb[ic]")}

    gradient, cache = run()
    assert cache and run() == (gradient, cache)
