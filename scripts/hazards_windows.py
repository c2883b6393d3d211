"""Measure the bias that rounded ages at death and imputed birth dates leave in the hazards family.

The simulated sample of `under-five`, without twins or cluster effects, is fitted by maximum likelihood with
its exact dates, under the terms that it was drawn from. Then its ages at death are rounded down to whole
years from two on, and 45% of those from 10 to 23 months are reported as 12. Apart from that, a quarter of
its births keep only their calendar year. Each such sample is fitted with measurement intervals, and as if
it were exact.
"""

import argparse

import numpy as np
import pandas as pd
from window_bias import coarsened

import bayes_fertility as bf
from bayes_fertility.families.hazards.parts.measurement import Reporting

SHOWN = [
    ("death", "child_age_group[T.6-11]"),
    ("death", "child_age_group[T.12-23]"),
    ("death", "log(preceding_interval/36)"),
    ("death", "next_born"),
    ("death", "log(min(following_interval/24, 1))"),
    ("birth", "last_child_dead"),
    ("birth", "log(min(months_since_birth/24, 1)):last_child_dead"),
    ("mother", "sd(birth)"),
    ("mother", "sd(death)"),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mothers", type=int, default=8_000)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    spec, rng = bf.load_spec("under-five"), np.random.default_rng(arguments.seed)
    terms = {
        name: dict.fromkeys(term.partition("[")[0] for term in spec.twin.assumed[name])
        for name in spec.equations
    }
    equations = {
        name: " + ".join(t for t in own if t not in ("Intercept", "multiple")) for name, own in terms.items()
    }
    spec = spec.changed(equations=equations, effects={"cluster": False}, twin={"multiple": 0})
    exact = bf.simulate(spec, arguments.mothers, arguments.seed)
    table = exact.table
    ages = Reporting(True, (10, 23), 0.45).reported(
        table["death_age"], table["observed_until"] - table["born"], rng
    )
    samples = {"ages": exact.with_table(table.assign(death_age=ages)), "dates": coarsened(exact, 0.25, rng)}

    def fitted(data, windows=True):
        return bf.fit(spec.changed(windows=windows), data, method="ml", progress=False).summary.set_index(
            ["equation", "term"]
        )

    reference = fitted(exact)
    columns = {"exact": reference["mean"], "its se": reference["sd"]}
    for name, data in samples.items():
        columns[f"{name}: intervals"] = fitted(data)["mean"]
        columns[f"{name}: as exact"] = fitted(data, windows=False)["mean"]
    print(pd.DataFrame(columns).loc[SHOWN].to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
