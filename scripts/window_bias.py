"""Measure the bias that uncertain dates leave in the sequence family.

The simulated Uttar Pradesh sample, without cluster effects, is fitted by maximum likelihood with its exact
dates and one first-born loading. Then a share of its births keep only their calendar year, and get a month
imputed at random within it, as DHS does. That sample is fitted with interval censoring, and with the imputed
months taken as exact.
"""

import argparse

import numpy as np
import pandas as pd

import bayes_fertility as bf
from bayes_fertility.histories import Data, calendar_year, century_month

SPACING = 7  # months: the shortest interval that a history may have
SHOWN = [
    ("mortality", "previous_died"),
    ("mortality", "log(preceding_interval)"),
    ("interval", "died"),
    ("interval", "sigma"),
    ("mother", "sd(interval)"),
]


def coarsened(data: Data, share: float, rng: np.random.Generator) -> Data:
    """Imputed dates, and their bounds, stay `SPACING` months apart and before the interview."""
    table, mother = data.table, data.table["mother"]
    vague, january = rng.random(len(table)) < share, century_month(calendar_year(table["born"]), 1)
    step = SPACING * table.groupby("mother").cumcount()
    earliest = table["born"].mask(vague, january)
    latest = table["born"].mask(vague, np.minimum(january + 11, table["observed_until"]))
    earliest = (earliest - step).groupby(mother).cummax() + step
    latest = (latest - step)[::-1].groupby(mother).cummin().sort_index() + step
    born, again = table["born"].copy(), pd.Series(True, index=table.index)
    while again.any():
        born[again] = rng.integers(earliest[again].astype(int), latest[again].astype(int) + 1)
        again = (born.groupby(mother).diff() < SPACING).groupby(mother).transform("any")
    return data.with_table(table.assign(born=born, born_earliest=earliest, born_latest=latest))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shares", type=float, nargs="+", default=[0.25, 1.0], help="of births")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    spec = bf.load_spec("bhalotra-van-soest").changed(effects={"cluster": False})
    data, rng = bf.simulate(spec, seed=options.seed), np.random.default_rng(options.seed)
    spec = spec.changed(first_loading="proportional")  # on this sample, free loadings grow without bound
    exact = bf.fit(spec, data, method="ml", progress=False).summary.set_index(["equation", "term"])
    columns = {"exact dates": exact["mean"], "se": exact["sd"]}
    for share in options.shares:
        coarse = coarsened(data, share, rng)
        for name, windows in {"windows": True, "imputed as exact": False}.items():
            fit = bf.fit(spec.changed(windows=windows), coarse, method="ml", progress=False)
            columns[f"{share:.1%} {name}"] = fit.point
            shift = ((fit.point - exact["mean"]) / exact["sd"]).abs()
            # A correlation may stand at 1 or -1, where its standard error is no measure of anything.
            shift = shift[[not term.startswith("corr(") for _, term in shift.index]]
            print(
                f"{share:.1%} {name}: median shift {shift.median():.2f} se, largest {shift.max():.2f} "
                f"in {shift.idxmax()}{'' if fit.run['converged'] else '; not converged'}",
                flush=True,
            )
    print(pd.DataFrame(columns).loc[SHOWN].T.round(4).to_string())


if __name__ == "__main__":
    main()
