"""Bias and coverage of each paper's model, over many samples simulated from its published estimates.

    python scripts/recovery.py [MODEL:VARIANT ...] [--samples 20] [--method ml] [--mothers N] [-o DIR]

One simulated sample is no verdict: a z beyond 3 turns up by chance among a few hundred estimates. This tests
the code, and says nothing of the papers. Fits that don't converge are counted, and left out of the figures.
Run again, it goes on from the samples that are done.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_fertility as bf
from bayes_fertility.analysis.comparison import compare_with_published
from bayes_fertility.common.files import safe_name, write_csv
from bayes_fertility.inference import Settings, estimate

COLUMNS = [
    "gyimah:published",
    "gyimah:kenya-birth4-model2",
    "lambert-rossi-cox:co-residing",
    "lambert-rossi:co-residing",
    "pitt-sigle:published",
    "van-soest-saha:published",
    "bhalotra-van-soest:published",
]


def one_sample(spec: bf.Spec, mothers: int | None, settings: Settings, keep: bool) -> pd.DataFrame:
    """The judged published estimates, with ours. None of an unconverged fit, unless `keep`."""
    fit = estimate(spec, bf.simulate(spec, mothers, settings.seed), settings)
    if keep:
        fit.run["converged"] = True
    table = compare_with_published(fit).table.dropna(subset="z")
    table = table.drop_duplicates(["equation", "term"]).assign(seed=settings.seed)
    return table if fit.converged else table.head(0)


def by_term(samples: pd.DataFrame) -> pd.DataFrame:
    """`bias_z` is the bias over its Monte Carlo error, and `bias_in_sd` over the estimates' spread."""
    samples = samples.assign(covered=samples["published"].between(samples["lower"], samples["upper"]))
    terms = samples.groupby(["quantity", "equation", "term"], sort=False).agg(
        samples=("mean", "size"),
        published=("published", "first"),
        mean=("mean", "mean"),
        spread=("mean", "std"),
        standard_error=("sd", "mean"),
        coverage=("covered", "mean"),
    )
    terms["bias"] = terms["mean"] - terms["published"]
    terms["bias_in_sd"] = terms["bias"] / terms["spread"]
    terms["bias_z"] = terms["bias_in_sd"] * np.sqrt(terms["samples"])
    return terms.reset_index()


def overall(samples: pd.DataFrame, terms: pd.DataFrame) -> dict[str, object]:
    """Of the estimates alone: what follows from them also rests on the assumed covariates."""
    estimates = terms[terms["quantity"] == "estimate"]
    worst = estimates.loc[estimates["bias_in_sd"].abs().idxmax()]
    return {
        "used": samples["seed"].nunique(),
        "estimates": len(estimates),
        "coverage": np.average(estimates["coverage"], weights=estimates["samples"]),
        "median_abs_bias_in_sd": estimates["bias_in_sd"].abs().median(),
        "largest_bias_in_sd": worst["bias_in_sd"],
        "in": f"{worst['equation']}: {worst['term']}",
        "se_over_spread": (estimates["standard_error"] / estimates["spread"]).median(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("columns", nargs="*", default=COLUMNS, metavar="MODEL:VARIANT")
    parser.add_argument("--samples", type=int, default=20)
    parser.add_argument("--method", choices=["ml", "nuts"], default="ml")
    parser.add_argument("--mothers", type=int, help="by default as many as the paper has")
    parser.add_argument("--keep-unconverged", action="store_true", help="use those fits too")
    parser.add_argument("--cores", type=int, help="by default all")
    parser.add_argument("-o", "--output", type=Path, default=Path("out", "recovery"))
    options = parser.parse_args()
    if options.samples < 2:
        parser.error("a spread needs at least 2 samples")

    summary, all_terms = [], []
    for column in options.columns:
        model, _, variant = column.partition(":")
        spec = bf.load_spec(model, variant or None)
        name = f"{column}-{options.method}-{options.mothers or 'full'}" + "-all" * options.keep_unconverged
        folder = options.output / safe_name(name)
        paths = [folder / f"{seed}.csv" for seed in range(options.samples)]
        for seed, path in enumerate(paths):
            if not path.is_file():
                settings = Settings(options.method, seed=seed, cores=options.cores)
                write_csv(one_sample(spec, options.mothers, settings, options.keep_unconverged), path)
        converged = [table for table in map(pd.read_csv, paths) if len(table)]
        if len(converged) < 2:
            print(f"{column}: only {len(converged)} of {options.samples} fits converged", flush=True)
            continue
        samples = pd.concat(converged)
        all_terms.append(by_term(samples).assign(column=column))
        asked = {"column": column, "method": options.method, "samples": options.samples}
        summary.append(asked | overall(samples, all_terms[-1]))
        write_csv(pd.concat(all_terms), options.output / "terms.csv")
        write_csv(pd.DataFrame(summary), options.output / "summary.csv")
        print(f"{column}: {options.samples} samples done", flush=True)
    print(pd.DataFrame(summary).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
