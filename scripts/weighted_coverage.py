"""Coverage of 95% intervals under informative sampling, with and without survey weights.

    python scripts/weighted_coverage.py [--runs 100] [--method nuts|ml]

The population has log-normal spells with mother and cluster effects. Clusters with long intervals are more
likely to be sampled, and so are poor mothers with long intervals and others with short ones. Each run draws
a survey and fits it both ways.
"""

import argparse

import numpy as np
import pandas as pd
from scipy.special import expit

import bayes_fertility as bf
from bayes_fertility.spec import parse_spec

TRUTH = {"Intercept": 3.4, "poor": -0.2, "girl": -0.05}
SPEC = """
family = "duration"
distribution = "lognormal"
equations.interval = "poor + girl"
effects = { mother = true, cluster = true }
"""


def survey(rng: np.random.Generator, clusters: int = 200, mothers: int = 30, spells: int = 2) -> pd.DataFrame:
    mother = np.repeat(np.arange(clusters * mothers), spells)
    cluster = mother // mothers
    of_cluster, of_mother = rng.standard_normal(clusters), rng.standard_normal(clusters * mothers)
    poor, girl = rng.integers(0, 2, clusters * mothers), rng.integers(0, 2, len(mother))
    mean = TRUTH["Intercept"] + TRUTH["poor"] * poor[mother] + TRUTH["girl"] * girl
    log_months = (
        mean + 0.15 * of_cluster[cluster] + 0.25 * of_mother[mother] + rng.normal(0, 0.35, len(mother))
    )
    cluster_chance = 0.15 + 0.7 * expit(1.5 * of_cluster)
    mother_chance = 0.15 + 0.7 * expit(1.5 * of_mother * (2 * poor - 1))
    taken = (rng.random(clusters) < cluster_chance)[cluster] & (rng.random(len(poor)) < mother_chance)[mother]
    table = {"mother": mother, "cluster": cluster, "months": np.exp(log_months), "closed": 1, "girl": girl}
    weight = 1 / (cluster_chance[cluster] * mother_chance[mother])
    return pd.DataFrame(table | {"poor": poor[mother], "weight": weight})[taken]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--method", choices=["nuts", "ml"], default="nuts")
    options = parser.parse_args()
    spec, rows = parse_spec(SPEC), []
    for run in range(options.runs):
        data = bf.read(survey(np.random.default_rng(run)))
        for weighted in (False, True):
            fit = bf.fit(
                spec, data, method=options.method, weighted=weighted, draws=200, seed=run, progress=False
            )
            for row in fit.summary.itertuples():
                truth = TRUTH.get(row.term, {"mother": 0.25, "cluster": 0.15, "interval": 0.35}[row.equation])
                name = f"{row.equation}: {row.term}"
                rows.append((name, weighted, row.lower <= truth <= row.upper, row.mean - truth))
    table = pd.DataFrame(rows, columns=["parameter", "weighted", "coverage", "bias"])
    print(table.groupby(["parameter", "weighted"], sort=False).mean().unstack().round(3))


if __name__ == "__main__":
    main()
