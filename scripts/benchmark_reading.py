"""Time and peak memory of reading an invented DHS births file of India's size, and one of a tenth of it.

python scripts/benchmark_reading.py [--rows 1300000] [--columns 150] [--format stata csv flat]
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

ENDINGS = {"stata": "DTA", "csv": "CSV", "flat": "DAT"}
MEMORY_LIMIT_GB = 2.0


def invent_births(rows: int, columns: int) -> Any:
    """Mothers of one to five children, with DHS's names and codes, and columns that no reader needs."""
    import numpy as np
    import pandas as pd

    rng = np.random.default_rng(0)
    mother = np.repeat(np.arange(rows), rng.integers(1, 6, rows))[:rows]
    order = pd.Series(mother).groupby(mother).cumcount().to_numpy() + 1
    born = 1200 + mother % 24 + 36 * order + rng.integers(0, 24, rows)
    dead = rng.random(rows) < 0.06
    cluster = mother // 20 + 1
    numbers = {
        "v001": cluster,
        "v005": 200_000 + cluster * 7919 % 2_000_000,
        "v008": 1440,
        "v011": 960 + mother % 60,
        "v021": cluster,
        "v022": cluster // 12 + 1,
        "v024": cluster % 36 + 1,
        "v025": cluster % 2 + 1,
        "v106": mother % 4,
        "v133": mother % 16,
        "v190": mother % 5 + 1,
        "v201": np.bincount(mother)[mother],
        "v312": mother % 8,
        "v317": 1430,
        "bord": order,
        "b0": 0,
        "b3": born,
        "b4": rng.integers(1, 3, rows),
        "b5": 1 - dead,
        "b10": np.where(rng.random(rows) < 0.03, 5, 1),
    }
    table = pd.DataFrame(numbers).apply(pd.to_numeric, downcast="integer")
    table["b7"] = np.where(dead, rng.integers(0, 12, rows), np.nan).astype("float32")
    spare = rng.integers(0, 9, (rows, max(columns - table.shape[1] - 2, 0)), dtype="int8")
    names = pd.DataFrame({"caseid": [f"{m // 20:8d}{m % 20:4d}  2" for m in mother], "v000": "ZZ7"})
    return pd.concat([names, table, pd.DataFrame(spare).add_prefix("s")], axis=1)


def write_flat(table: Any, path: Path) -> None:
    import numpy as np
    import pandas as pd

    entries, blocks = [], []
    for name, column in table.items():
        codes, values = pd.factorize(column)
        texts = [value if isinstance(value, str) else f"{value:.0f}" for value in values] + [""]
        width = max(map(len, texts))
        entries.append(f"{'str' if name in ('caseid', 'v000') else 'long'} {name} %{width}f")
        padded = np.array([text.rjust(width) for text in texts], dtype=f"S{width}")
        blocks.append(padded[codes].view(np.uint8).reshape(-1, width))
    np.hstack([*blocks, np.full((len(table), 1), ord("\n"), np.uint8)]).tofile(path)
    path.with_suffix(".DCT").write_text("\n".join(entries))


def write(path: Path, rows: int, columns: int) -> None:
    table = invent_births(rows, columns)
    if path.suffix == ".DTA":
        table.to_stata(path, write_index=False)
    elif path.suffix == ".CSV":
        table.to_csv(path, index=False)
    else:
        write_flat(table, path)


def measure(path: Path, rows: int) -> tuple[float, float]:
    """Seconds to read the file, and the process's peak memory in GB."""
    import pyreadstat  # noqa: F401  (so that its import isn't timed)

    from bayes_fertility.histories.readers import read

    start = time.perf_counter()
    histories = read(path)
    seconds = time.perf_counter() - start
    if len(histories.table) != rows:
        raise SystemExit(f"{len(histories.table):,} of {rows:,} rows were read: {histories.dropped}")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process, so that peak memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_300_000)
    parser.add_argument("--columns", type=int, default=150)
    parser.add_argument("--format", nargs="+", choices=list(ENDINGS), default=list(ENDINGS))
    options = parser.parse_args()
    print(f"{'format':8}{'rows':>11}{'file MB':>9}{'seconds':>9}{'peak GB':>9}{'time ratio':>12}")
    peaks = []
    for name in options.format:
        times = []
        for rows in (options.rows // 10, options.rows):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / f"ZZBR7AFL.{ENDINGS[name]}"
                apart(write, path, rows, options.columns)
                seconds, peak = apart(measure, path, rows)
                size = path.stat().st_size / 1e6
            ratio = f"{seconds / times[0]:.1f}" if times else ""
            print(f"{name:8}{rows:11,}{size:9.0f}{seconds:9.1f}{peak:9.2f}{ratio:>12}", flush=True)
            times.append(seconds)
            peaks.append(peak)
    return int(max(peaks) > MEMORY_LIMIT_GB)


if __name__ == "__main__":
    sys.exit(main())
