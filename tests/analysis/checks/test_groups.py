"""ArviZ's own functions on a fit's `idata`, under whichever generation of it is installed."""

import copy
import pickle
from dataclasses import replace
from functools import cache

import arviz as az
import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr

import bayes_fertility as bf
from bayes_fertility.cli import main
from bayes_fertility.spec.load import FAMILIES
from tests.families.small import small_births, small_spec

OLD = az.__version__.startswith("0.")
OF_WOMEN = {"log_likelihood", "prior_predictive", "posterior_predictive", "observed_data"}
BIRTHS = small_births(60)

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@cache
def bare(family, terms="school"):
    return bf.fit(small_spec(family, terms), BIRTHS, draws=60, chains=2, progress=False)


@cache
def filled(family, terms="school"):
    fit = replace(bare(family, terms), tree=bare(family, terms).tree.copy())
    fit.compute_log_likelihood(BIRTHS)
    fit.sample_prior_predictive(BIRTHS, draws=4)
    fit.sample_posterior_predictive(BIRTHS, draws=6)
    return fit


def elpd(result):
    return result["elpd_loo"] if OLD else result.elpd


@pytest.mark.parametrize("family", FAMILIES)
def test_arviz_reads_every_group_of_every_family(family):
    idata = filled(family).idata
    equation = next(iter(idata["posterior"].data_vars))
    assert OF_WOMEN | {"prior", "log_prior"} <= set(idata.children)
    assert np.isfinite(elpd(az.loo(idata)))
    for part in ("prior", "likelihood"):
        found = az.psens(idata, component=part) if OLD else az.psense(idata, group=part)
        assert np.isfinite(found[equation]).all()
    for group in ("posterior", "prior"):
        if OLD:
            assert np.ravel(az.plot_ppc(idata, group=group))[0].lines
        else:
            assert (
                az.plot_ppc_dist(idata, group=f"{group}_predictive", num_samples=4).viz["figure"].item().axes
            )
    assert (az.plot_dist_comparison if OLD else az.plot_prior_posterior)(
        idata, var_names=[equation]
    ) is not None
    plt.close("all")


def test_the_observed_figures_are_those_of_the_data():
    observed, mothers = filled("sequence").idata["observed_data"], BIRTHS.groupby("mother")
    assert list(observed["mother_id"]) == [str(mother) for mother in mothers.groups]
    gaps = mothers["born"].diff().groupby(BIRTHS["mother"])
    np.testing.assert_array_equal(observed["births"], mothers.size())
    np.testing.assert_array_equal(observed["deaths"], mothers["death_age"].count())
    np.testing.assert_array_equal(observed["short_intervals"], gaps.apply(lambda gap: (gap < 24).sum()))
    np.testing.assert_allclose(observed["mean_interval"], gaps.mean())
    drawn = filled("sequence").idata["posterior_predictive"]["births"]
    assert drawn.shape == (2, 3, 60) and list(drawn["draw"]) == [0, 30, 59]
    assert (drawn != observed["births"]).mean() > 0.5
    assert drawn.mean() == pytest.approx(observed["births"].mean().item(), rel=0.2)


def test_arviz_scores_and_ranks_as_we_do():
    terms = ["school", "school + group"]
    ours = bf.leave_one_out({each: bare("duration", each) for each in terms}, BIRTHS).set_index("fit")
    fits = {each: filled("duration", each) for each in terms}
    for name, fit in fits.items():
        assert elpd(az.loo(fit.idata)) == pytest.approx(ours.loc[name, "elpd"], abs=0.05)
    theirs = az.compare({name: fit.idata for name, fit in fits.items()})
    assert list(theirs.index) == list(ours.index)
    assert theirs["dse"].iloc[1] == pytest.approx(ours["difference_se"].iloc[1], rel=0.1)
    ranked = bf.compare(fits, BIRTHS)
    np.testing.assert_allclose(ranked.table["elpd"], ours["elpd"])
    assert "elpd" not in bf.compare(fits).table and "predicts a new mother" in ranked.notes[0]


def test_the_command_ranks_by_cross_validation_when_given_the_data(tmp_path, capsys):
    BIRTHS.to_csv(tmp_path / "births.csv", index=False)
    for name, terms in {"a": "school", "b": "school + group"}.items():
        bare("duration", terms).save(tmp_path / name)
    with pytest.raises(SystemExit) as ended:
        main(["compare", str(tmp_path / "a"), str(tmp_path / "b"), "--data", str(tmp_path / "births.csv")])
    assert not ended.value.code and "best leave-one-mother-out score first" in capsys.readouterr().out


def test_saving_leaves_out_single_women(tmp_path):
    fit = filled("duration")
    fit.save(tmp_path)
    assert set(fit.idata.children) - set(bf.load_fit(tmp_path).idata.children) == OF_WOMEN


def test_idata_is_a_tree_and_arviz_is_left_as_it_was():
    idata = copy.deepcopy(bare("duration").idata)
    assert isinstance(idata, xr.DataTree) and "/posterior" in idata.groups
    xr.testing.assert_identical(pickle.loads(pickle.dumps(idata)), idata)
    idata.posterior["ratio"] = np.exp(idata["posterior"]["interval"])
    assert "ratio" in idata.children["posterior"] and "ratio" in idata["posterior"].to_dataset()
    for part in (idata, idata["posterior"], idata.sel(draw=slice(10, None))):
        assert len(az.summary(part, var_names=["ratio"])) == 3
    assert not hasattr(az.convert_to_inference_data if OLD else az.convert_to_datatree, "__wrapped__")


def test_what_a_fit_lacks_is_refused():
    estimated = bf.fit(small_spec("duration", "school"), BIRTHS, method="ml", progress=False)
    assert estimated.sample_posterior_predictive(BIRTHS, draws=2)["posterior_predictive"].sizes["draw"] == 2
    for call, message in [
        (lambda: estimated.compute_log_likelihood(BIRTHS), "no posterior draws"),
        (lambda: estimated.sample_prior_predictive(BIRTHS), "no priors"),
        (lambda: bare("duration").compute_log_likelihood(), "holds no survey rows"),
        (lambda: bare("duration").sample_posterior_predictive(BIRTHS, draws=0), "at least 1"),
    ]:
        with pytest.raises(bf.InputError, match=message):
            call()
