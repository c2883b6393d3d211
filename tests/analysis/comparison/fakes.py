"""Fits with chosen estimates, so that a comparison has a known answer."""

from types import SimpleNamespace

import pandas as pd

from bayes_fertility.spec import load_spec, published

MODEL = "bhalotra-van-soest"
INDIA = {"code": "IA3", "year": 1999}


def fake_fit(
    model=MODEL, variant="published", shift=0.0, widen=1.0, derived=(("sample", "clusters", 333, 0.0),), **run
):
    """Each estimate is ``shift`` standard errors off the published one, and its sd ``widen`` of them."""
    spec = load_spec(model, variant)
    rows = published.rows_for(spec, "estimate")
    se = rows["se"].fillna(0.1)
    summary = rows[["equation", "term"]].assign(mean=rows["value"] + shift * se, sd=widen * se)
    more = pd.DataFrame(list(derived), columns=summary.columns)
    summary, more = (
        part.assign(lower=part["mean"] - 1.96 * part["sd"], upper=part["mean"] + 1.96 * part["sd"])
        for part in (summary, more)
    )
    run = {"counts": {"mothers": 7286, "births": 29747}, "digest": "0" * 64, "converged": True} | run
    return SimpleNamespace(
        spec=spec,
        converged=run["converged"],
        method="ml",
        summary=summary,
        derived=more,
        run=run,
        faults=(),
        changes=[],
        added_terms=None,
        unfollowed=None,
    )
