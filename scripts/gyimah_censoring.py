"""Gyimah's Model 1 on a DHS births file, with the open intervals' length coded correctly and in wrong ways.

    python scripts/gyimah_censoring.py BIRTHS_FILE

His sigmas of 1.05 to 1.55 and time ratios of up to 29 are far from what a survey gives under correct
censoring. This shows which miscodings give figures of that size. That is evidence, and no proof.
"""

import math
import sys

import pandas as pd

import bayes_fertility as bf
from bayes_fertility.inference import prepare
from bayes_fertility.spec import published

YOUNGEST = "cohort[T.under 26]"
# The months that an open interval is taken to have lasted.
CODINGS = {
    "since the last birth (correct)": lambda spells: spells["months"],
    "since the mother's own birth": lambda spells: spells["observed_until"] - spells["mother_born"],
    "the interview's century month": lambda spells: spells["observed_until"],
}


def figures(estimates: pd.Series) -> dict[str, float]:
    ratio = estimates.map(math.exp)
    return {
        "sigma": estimates["sigma"],
        "under 26": ratio[YOUNGEST],
        "death": ratio["died:died_before_conception"],
    }


def main(path: str) -> None:
    data, rows = bf.read(path), []
    for birth in (2, 3, 4):
        spec = bf.load_spec("gyimah", f"ghana-birth{birth}-model1")
        problem = prepare(spec, data, "ml")
        spells, model = problem.data, problem.spec.changed(recipe=False)
        for name, coding in CODINGS.items():
            months = spells.table["months"].where(spells.table["closed"] == 1, coding(spells.table))
            fit = bf.fit(
                model, spells.with_table(spells.table.assign(months=months)), method="ml", progress=False
            )
            rows.append({"birth": birth, "open intervals": name, **figures(fit.point["interval"])})
        theirs = published.parameters(spec)["interval"]
        rows.append({"birth": birth, "open intervals": "published, Ghana", **figures(theirs)})
    print(pd.DataFrame(rows).round(2).to_string(index=False))


if __name__ == "__main__":
    main(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__)
