"""A fit is the same after saving: every table, prediction and scenario, over families, specs and methods."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_fertility as bf
from bayes_fertility.common.files import as_json
from bayes_fertility.inference.fits import folder, netcdf
from bayes_fertility.spec.load import FAMILIES
from tests.families.small import small_births, small_spec

TERMS = ["school", "group", "C(cluster > 4)", "where(missing(gap), 0, gap)", "female", "I(school^2):female"]
SPELLS = ("duration", "cox")


def drawn_case(family, seed):
    """Seed 0 is the barest model that the family fits."""
    rng = np.random.default_rng([seed, FAMILIES.index(family)])
    terms = rng.choice(TERMS, rng.integers(1, 4) if seed else int(family == "cox"), replace=False)
    table = small_births(100, seed)
    table["gap"] = (table["mother"] % 7).replace(0, np.nan)
    table["weight"] = 1 + table["mother"] % 3
    changes = {}
    if family == "duration" and seed:
        changes = {"distribution": "weibull", "shape_by": "group", "equations": {"stopping": "1"}}
        changes["effects"] = {"cluster": True}
    if family in SPELLS and seed:
        changes["groups"] = {"girl": "female == 1", "nobody": "school > 99"}
    return small_spec(family, " + ".join(terms) or "1", **changes), bf.read(table), bool(seed % 2)


def results(fit, data):
    tables = {"summary": fit.summary, "derived": fit.derived, "draws": fit.draws, **fit.tables}
    if fit.spec.family in SPELLS:
        for name, asked in {
            "median": {},
            "by": {"by": "group"},
            "mother": {"mother": 1, "waited": 5},
        }.items():
            found = bf.predict(fit, data=data, **asked)
            tables |= {name: found.table, f"{name} curves": found.curves}
    else:
        found = bf.counterfactual(fit, data, draws=10)
        tables |= {"scenarios": found.table, "paths": found.paths}
    return tables


@pytest.mark.parametrize(
    ("family", "seed", "method"),
    [*((family, seed, "ml") for family in FAMILIES for seed in (0, 1)), ("duration", 0, "nuts")],
)
def test_a_fit_is_the_same_after_saving(family, seed, method, tmp_path):
    spec, data, weighted = drawn_case(family, seed)
    fit = bf.fit(spec, data, method=method, weighted=weighted, draws=20, progress=False)
    fit.save(tmp_path)
    loaded = bf.load_fit(tmp_path)
    before, after = results(fit, data), results(loaded, data)
    assert list(before) == list(after)
    for name in before:
        pd.testing.assert_frame_equal(
            before[name], after[name], check_exact=True, check_column_type=False, obj=name
        )
    xr.testing.assert_identical(loaded.idata, fit.idata)
    assert loaded.spec.model_dump() == fit.spec.model_dump()
    assert (loaded.notices, loaded.verdict, loaded.run) == (fit.notices, fit.verdict, as_json(fit.run))
    assert set(fit.tables) <= set(folder.TABLES), "list it, so that a clash is found before fitting"


def test_a_released_fit_without_covariates_gets_its_median_woman_back(tmp_path):
    spec, data, _ = drawn_case("duration", 0)
    fit = bf.fit(spec, data, method="ml", draws=20, progress=False)
    fit.save(tmp_path)
    with xr.open_datatree(tmp_path / "fit.nc", engine=netcdf.ENGINE) as opened:
        tree = opened.load()
    del tree.attrs["shapes"]
    assert json.loads(tree.attrs["tables"])["typical"] == {}
    tree.to_netcdf(tmp_path / "old.nc", engine=netcdf.ENGINE)
    pd.testing.assert_frame_equal(bf.predict(bf.load_fit(tmp_path / "old.nc")).table, bf.predict(fit).table)
