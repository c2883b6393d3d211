"""Time `batch` against the same fits run by hand, one `fit` command after another. Use a quiet machine.

python scripts/benchmark_batch.py [--model gyimah] [--variant V] [--surveys 4] [--mothers N] [--method nuts]

The surveys are simulated samples of different seeds. Both times include start-up, and neither includes
compiling.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import bayes_fertility as bf
from bayes_fertility.inference.settings import available_cores

TARGET = 1.2


def timed(*arguments: object) -> float:
    began = time.perf_counter()
    command = [sys.executable, "-m", "bayes_fertility", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode not in (0, 3):
        sys.exit(done.stderr)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--model", default="gyimah")
    parser.add_argument("--variant")
    parser.add_argument("--surveys", type=int, default=4)
    parser.add_argument("--mothers", type=int, help="in each survey; by default the paper's")
    parser.add_argument("--method", choices=["nuts", "ml"], default="nuts")
    given = parser.parse_args()
    spec = bf.load_spec(given.model, given.variant)
    options = ["--method", given.method, *(["--variant", given.variant] if given.variant else [])]

    with tempfile.TemporaryDirectory() as scratch:
        files = [Path(scratch, f"survey-{seed}.csv") for seed in range(given.surveys)]
        for seed, file in enumerate(files):
            bf.simulate(spec, given.mothers, seed).write_csv(file)
        hand, together = Path(scratch, "hand"), Path(scratch, "batch")
        timed("fit", given.model, files[0], *options, "--draws", 10, "-o", Path(scratch, "compiling"))
        by_hand = sum(timed("fit", given.model, file, *options, "-o", hand / file.stem) for file in files)
        batch = timed("batch", given.model, *files, *options, "-o", together)
        status = pd.read_csv(together / "status.csv")
        print(status.drop(columns="message").to_string(index=False))
        if (status["status"] == "failed").any():
            sys.exit(f"The batch failed: {status['message'].dropna().iloc[0]}")
        again = timed("batch", given.model, *files, *options, "-o", together)
        same = sum(
            bf.load_fit(hand / file.stem).point.equals(bf.load_fit(together / file.stem).point)
            for file in files
        )
    print(f"{same} of {len(files)} surveys have the very same estimates both ways.")
    print(f"{available_cores()} cores: by hand {by_hand:.1f} s, batch {batch:.1f} s, rerun {again:.1f} s.")
    print(f"batch / by hand: {batch / by_hand:.2f} (target: {TARGET} or less)")


if __name__ == "__main__":
    main()
