import json
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import bayes_fertility as bf
from bayes_fertility.common.files import as_json
from bayes_fertility.inference.fits import folder, netcdf
from tests.inference.samples import mixed_spec, mixed_table

RELEASED = Path(__file__).parent / "released"


@pytest.fixture(scope="module")
def fit():
    table = mixed_table().assign(group=lambda t: t["girl"].map({0: "=cmd()", 1: "<b>ü</b>"}))
    spec = mixed_spec(equations={"interval": "x + group"}, priors={"interval.x": bf.Prior("Normal", sigma=2)})
    return bf.fit(spec, table, method="ml", progress=False)


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit")
    return tmp_path / "fit"


def rewrite(source, target, **attributes):
    with xr.open_datatree(source, engine=netcdf.ENGINE) as opened:
        tree = opened.load()
    tree.attrs |= attributes
    tree.to_netcdf(target, engine=netcdf.ENGINE)


def test_a_saved_fit_opens_whole(fit, saved):
    loaded = bf.load_fit(saved)
    assert loaded.spec.model_dump() == fit.spec.model_dump() and loaded.spec.text == fit.spec.text
    xr.testing.assert_identical(loaded.idata, fit.idata)
    pd.testing.assert_frame_equal(loaded.summary, fit.summary)
    pd.testing.assert_frame_equal(loaded.draws, fit.draws)
    assert loaded.tables.keys() == fit.tables.keys() and loaded.notices == fit.notices
    assert loaded.run == as_json(fit.run)
    run = json.loads((saved / "run.json").read_text())
    assert {"divergences", "min_ess_bulk", "max_r_hat", "mothers", "births", "dropped"} <= run.keys()
    assert run["seconds"].keys() == {"total", "compile", "sampling"}
    header = "equation,term,mean,sd,lower,upper,ess_bulk,ess_tail,r_hat"
    assert (saved / "summary.csv").read_text().splitlines()[0] == header


def test_every_released_format_opens(tmp_path):
    files = sorted(RELEASED.glob("*.nc"))
    assert [file.name for file in files] == [f"format-{v}.nc" for v in range(1, netcdf.FORMAT_VERSION + 1)]
    for file in files:
        fit = bf.load_fit(file)
        means = fit.draws.mean()
        pd.testing.assert_series_equal(means, fit.point, check_names=False)
        assert "cluster_effect" in fit.idata["effects"] and "diverging" in fit.idata["sample_stats"]
        assert fit.spec.priors and len(fit.derived) and len(fit.tables["priors"])
        assert bf.compare(fit).kind == "recovery"
        fit.save(tmp_path / file.stem)
        xr.testing.assert_identical(bf.load_fit(tmp_path / file.stem).idata, fit.idata)


def test_a_fit_is_replaced_only_when_asked_and_takes_its_results_with_it(fit, saved):
    for name in ("counterfactuals.csv", "check_prior.png", "report_for_my_boss.html", "summary.tex.bak"):
        (saved / name).write_text("old")
    with pytest.raises(bf.InputError, match="--overwrite"):
        fit.save(saved)
    fit.save(saved, overwrite=True)
    left = {file.name for file in saved.iterdir() if file.read_bytes() == b"old"}
    assert left == {"report_for_my_boss.html", "summary.tex.bak"}


def test_a_failure_while_saving_leaves_the_old_fit(saved):
    before = {file.name: file.read_bytes() for file in saved.iterdir()}
    with pytest.raises(RuntimeError), folder.staged(saved, overwrite=True) as stage:
        (stage / "fit.nc").write_text("half")
        raise RuntimeError
    assert {file.name: file.read_bytes() for file in saved.iterdir()} == before


@pytest.mark.parametrize("keep", [0, 100, 0.5])
def test_a_damaged_fit_is_named(saved, keep):
    whole = (saved / "fit.nc").read_bytes()
    (saved / "fit.nc").write_bytes(whole[: int(keep * len(whole)) if keep < 1 else keep])
    with pytest.raises(bf.InputError, match="fit.nc is damaged"):
        bf.load_fit(saved)


def test_a_newer_format_asks_for_an_upgrade(saved):
    rewrite(saved / "fit.nc", saved / "fit.nc", format_version=netcdf.FORMAT_VERSION + 1)
    with pytest.raises(bf.InputError, match="Upgrade"):
        bf.load_fit(saved)


def test_a_strangers_fit_runs_no_code(saved, tmp_path):
    marker = tmp_path / "marker"
    changes = [{"equations": {"interval": f"I(open('{marker}', 'w'))"}}]
    about = json.dumps({"name": "x", "variant": None, "changes": changes})
    rewrite(saved / "fit.nc", tmp_path / "other.nc", spec=about)
    with pytest.raises(bf.InputError, match="not allowed"):
        bf.load_fit(tmp_path / "other.nc")
    assert not marker.exists()


def test_labels_stay_text_in_a_notebook(fit):
    assert "<b>ü" not in fit._repr_html_()
