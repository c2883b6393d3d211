"""Maximum likelihood that finds no maximum has not converged, and nothing is built on it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_fertility as bf
from bayes_fertility.cli import main
from bayes_fertility.inference.fits.soundness import stretched_by_loadings
from bayes_fertility.inference.ml import maximum
from tests.families.small import small_births, small_spec

KEY = ("mother", "sd(continuation)")


@pytest.fixture(scope="module")
def runaway(tmp_path_factory):
    """Unchecked, this sd goes on to 240."""
    home, model = tmp_path_factory.mktemp("runaway"), ["van-soest-saha", "--variant", "published"]
    statuses = []
    for command in [
        ["simulate", *model, "--mothers", "1500", "-o", home / "births.csv"],
        ["fit", *model, home / "births.csv", "--method", "ml", "--draws", "20", "-o", home / "f"],
    ]:
        with pytest.raises(SystemExit) as stopped:
            main(list(map(str, command)))
        statuses.append(stopped.value.code)
    return statuses, home / "f", bf.load_fit(home / "f")


def test_it_stops_early_names_the_parameter_and_exits_with_3(runaway):
    statuses, _, fit = runaway
    assert statuses == [0, 3] and not fit.converged and "[mother: sd(continuation)] reached" in fit.verdict
    assert 10 < fit.point[KEY] < 30 and "mother: sd(continuation)" in fit.run["ran_away"]
    errors = fit.summary.set_index(["equation", "term"])["sd"]
    assert np.isnan(errors[KEY]) and errors["continuation"].isna().all() and errors["interval"].notna().all()


@pytest.mark.parametrize("released", [False, True])
def test_nothing_is_built_on_it(runaway, released):
    _, folder, fit = runaway
    if released:
        run = {key: value for key, value in fit.run.items() if key != "ran_away"}
        fit = replace(fit, run=run | {"converged": True, "failures": []})
    for verb in (bf.counterfactual, bf.check):
        with pytest.raises(bf.InputError, match=r"has not converged.*sd\(continuation\)"):
            verb(fit)
    assert set(bf.compare(fit).table["verdict"]) == {"not comparable"}
    worse = replace(fit, run=fit.run | {"converged": True, "ran_away": [], "log_likelihood": -1e6})
    ranking = bf.compare({"runaway": fit, "worse": worse})
    assert ranking.table["fit"].tolist() == ["worse", "runaway"] and np.isnan(ranking.table["aic"][1])
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "Not converged" in page and "Main effects" not in page


def spells(closed=1):
    months = np.random.default_rng(0).weibull(2, 200) * 30
    return pd.DataFrame({"mother": range(200), "months": months, "closed": closed})


def test_a_coefficient_at_infinity_gives_no_prediction():
    """The only open spells are the shortest, so nothing speaks for stopping."""
    table = spells()
    table["closed"] = (table["months"] > table["months"].quantile(0.05)) * 1
    fit = bf.fit(small_spec("duration", "1", equations={"stopping": "1"}), table, method="ml", progress=False)
    assert not fit.converged and fit.run["ran_away"] == ["stopping: Intercept"]
    with pytest.raises(bf.InputError, match="gives no predictions"):
        bf.predict(fit)


def test_a_small_groups_coefficient_at_infinity_is_found():
    """Unchecked, it stops at -8 with a standard error of 48."""
    fit = bf.fit("lambert-rossi", method="ml", draws=10, seed=1, progress=False)
    assert fit.run["ran_away"] == ["stopping: earlier_children"]


def test_a_variance_at_zero_is_a_maximum_and_its_draws_stay_there():
    table = spells().assign(months=np.linspace(10, 40, 200))
    spec = small_spec("duration", "1", distribution="weibull", frailty="gamma")
    fit = bf.fit(spec, table, method="ml", progress=False)
    assert fit.converged and fit.draws["interval", "frailty_variance"].max() < 0.01


def test_a_quadrature_that_fails_has_not_converged(monkeypatch):
    births = small_births(200)
    births["death_age"] = np.where((births["mother"] % 4 == 0) ^ (births.index % 9 == 0), 0, np.nan)
    spec = small_spec("sequence", "1", effects={"mother": True})
    assert bf.fit(spec, births, method="ml", draws=10, progress=False).converged
    monkeypatch.setattr(maximum, "_MOST_REFINEMENTS", 0)
    fit = bf.fit(spec, births, method="ml", draws=10, progress=False)
    assert not fit.converged and "The quadrature errs" in fit.verdict and "mother: sd(" in fit.verdict


def test_coefficients_that_are_flat_only_with_their_bounded_loadings_are_finite():
    first, later = ("first_mortality", "female"), ("mortality", "female")
    loading = ("mother", "loading(first_mortality,interval)")
    assert stretched_by_loadings([first, later, loading]) == [first]
    assert stretched_by_loadings([first, later]) == []
