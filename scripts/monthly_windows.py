"""Measure the bias that uncertain dates leave in the monthly family.

The simulated rural sample of Pitt and Sigle is fitted by maximum likelihood with its exact dates. Then a
share of its deliveries keep only their calendar year, and get a month imputed at random within it, as DHS
does. That sample is fitted with interval censoring, and with the imputed months taken as exact.
"""

import argparse

import numpy as np
import pandas as pd

import bayes_fertility as bf
from bayes_fertility.analysis import simulation
from bayes_fertility.histories import Data, calendar_year, century_month

SPACING = 9
SHOWN = [
    *(("birth", term) for term in ("rain(8)", "month[T.February]", "recent_births", "recent_deaths")),
    *(("mortality", term) for term in ("month[T.July]", "recent_births")),
    *(("mother", term) for term in ("sd(birth)", "sd(mortality)", "corr(birth,mortality)")),
]


def coarsened(data: Data, share: float, rng: np.random.Generator) -> Data:
    """Imputed dates stay `SPACING` months apart, and before the interview."""
    table = data.table.copy()
    dates = ["born", "born_earliest", "born_latest"]
    values = table[dates].to_numpy(copy=True)
    for (_, end), hers in table.dropna(subset="born").groupby(["mother", "observed_until"]):
        true, previous = hers["born"].unique(), -np.inf
        for born, following in zip(true, [*true[1:], np.inf], strict=True):
            imputed = born
            if rng.random() < share:
                first = century_month(calendar_year(born), 1)
                last = min(first + 11, end)
                imputed = rng.integers(max(first, previous + SPACING), min(last, following - SPACING) + 1)
                values[hers.index[hers["born"] == born]] = imputed, first, last
            previous = imputed
    table[dates] = values
    return data.with_table(table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--share", type=float, default=0.25, help="of deliveries that keep only their year")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    spec = bf.load_spec("pitt-sigle")
    data = simulation.simulate(spec, seed=options.seed)
    coarse = coarsened(data, options.share, np.random.default_rng(options.seed))
    exact = bf.fit(spec, data, method="ml").summary.set_index(["equation", "term"])
    table = pd.DataFrame({"exact dates": exact["mean"], "se": exact["sd"]})
    for name, windows in {"windows": True, "imputed as exact": False}.items():
        table[name] = bf.fit(spec.changed(windows=windows), coarse, method="ml").point
        shift = ((table[name] - exact["mean"]) / exact["sd"]).abs()
        print(f"{name}: median shift {shift.median():.2f} se, largest {shift.max():.2f} in {shift.idxmax()}")
    print(table.loc[SHOWN].round(3).to_string())


if __name__ == "__main__":
    main()
