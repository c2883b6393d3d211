"""Small data sets whose likelihood has a closed form: closed log-normal spells are a linear mixed model."""

import numpy as np
import pandas as pd
from scipy import stats

import bayes_fertility as bf
from bayes_fertility.spec import parse_spec

MIXED = """
family = "duration"
distribution = "lognormal"
[equations]
interval = "x + girl"
[effects]
mother = true
cluster = true
"""

SEQUENCE = """
family = "sequence"
death_before = 1
[equations]
mortality = "previous_died + log(preceding_interval)"
first_mortality = "female"
interval = "died + female"
continuation = "surviving_boys + mother_age"
[effects]
mother = true
cluster = true
"""


def mixed_spec(**changes):
    return parse_spec(MIXED, "mixed").changed(**changes)


def mixed_table(clusters=12, mothers=6, spells=3, seed=0):
    rng = np.random.default_rng(seed)
    mother = np.repeat(np.arange(clusters * mothers), spells)
    cluster = mother // mothers
    x, girl = rng.normal(5, 2, len(mother)), rng.integers(0, 2, len(mother))
    effects = rng.normal(0, 0.25, clusters)[cluster] + rng.normal(0, 0.3, clusters * mothers)[mother]
    months = np.exp(3 + 0.05 * x - 0.1 * girl + effects + rng.normal(0, 0.4, len(mother)))
    return pd.DataFrame(
        {"mother": mother, "cluster": cluster, "months": months, "closed": 1, "x": x, "girl": girl}
    )


def mixed_log_likelihood(table, p):
    """By cluster, with both levels of effects integrated out exactly."""
    values = []
    for _, rows in table.groupby("cluster"):
        mean = (
            p["interval", "Intercept"] + p["interval", "x"] * rows["x"] + p["interval", "girl"] * rows["girl"]
        )
        same = np.equal.outer(rows["mother"].to_numpy(), rows["mother"].to_numpy())
        covariance = p["interval", "sigma"] ** 2 * np.eye(len(rows)) + p["mother", "sd(interval)"] ** 2 * same
        normal = stats.multivariate_normal(mean, covariance + p["cluster", "sd(interval)"] ** 2)
        values.append(normal.logpdf(np.log(rows["months"])) - np.log(rows["months"]).sum())
    return np.array(values)


def sequence_case(mothers=300, **changes):
    return parse_spec(SEQUENCE, "small").changed(**changes), bf.simulate(
        "bhalotra-van-soest", mothers, seed=1
    )


def differences(function, point, step=1e-5):
    return np.array(
        [(function(point + e) - function(point - e)) / (2 * step) for e in step * np.eye(len(point))]
    )
