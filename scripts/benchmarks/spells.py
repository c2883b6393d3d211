"""The spells on which every duration peer is timed, and the scale on which their answers are compared."""

import arviz_stats.base  # noqa: F401
import numpy as np
import pandas as pd
import pymc  # noqa: F401
import xarray as xr

xr.DataArray([0])  # which imports Dask. Nobody's clock counts imports.

COVARIATES = ["died", "girl", "age", "schooling", "urban"]
FORMULA = " + ".join(COVARIATES)


def spells(distribution: str, mothers: int = 1500, clusters: int = 75) -> pd.DataFrame:
    """Three spells a mother, with mother and cluster effects; about a fifth are open."""
    rng = np.random.default_rng(0)
    mother = np.repeat(np.arange(mothers), 3)
    cluster, size = mother % clusters, 3 * mothers
    table = pd.DataFrame(
        {
            "mother": mother,
            "cluster": cluster,
            "died": rng.binomial(1, 0.1, size),
            "girl": rng.binomial(1, 0.5, size),
            "age": rng.normal(0, 1, size),
            "schooling": rng.normal(0, 1, mothers)[mother],
            "urban": rng.binomial(1, 0.3, clusters)[cluster],
        }
    )
    effects = rng.normal(0, 0.2, mothers)[mother] + rng.normal(0, 0.1, clusters)[cluster]
    noise = 0.45 * (
        rng.normal(size=size) if distribution == "lognormal" else np.log(rng.exponential(size=size))
    )
    months = np.exp(3.4 + table[COVARIATES] @ [-0.25, -0.03, 0.05, 0.04, 0.1] + effects + noise)
    follow_up = rng.uniform(1, 160, size)
    return table.assign(months=np.minimum(months, follow_up), closed=(months <= follow_up).astype(int))


def diagnostics(draws: dict[str, np.ndarray]) -> dict:
    """The least ESS, the worst R-hat, and the means and sds of (chains, draws) arrays."""
    from bayes_fertility.inference.sampling.convergence import diagnostics

    table = diagnostics(np.stack(list(draws.values()), axis=2), tails=False)
    estimates = {name: (values.mean(), values.std()) for name, values in draws.items()}
    return {"least_ess": table["ess_bulk"].min(), "r_hat": table["r_hat"].max(), "estimates": estimates}


def on_our_scale(distribution: str, draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The peers' Weibull has log time ratios; ours has log hazard ratios, which are -shape times those."""
    if distribution != "weibull":
        return draws
    shape = draws["interval: shape"]
    factors = {"interval: shape": 1, "mother: sd(interval)": shape, "cluster: sd(interval)": shape}
    return {
        name: values * factors.get(name, -shape) for name, values in draws.items() if "Intercept" not in name
    }
