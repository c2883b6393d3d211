"""The same model under nutpie and PyMC's own NUTS, through PyTensor's compiled graph."""

import numpy as np
import pytensor
import pytest

import bayes_fertility as bf
from bayes_fertility.common.progress import no_progress
from bayes_fertility.inference import Settings, quadrature
from bayes_fertility.inference.sampling.density import Density
from bayes_fertility.inference.sampling.warmup import size_quadrature_on, warm_up
from tests.inference.samples import mixed_spec, mixed_table, sequence_case


@pytest.fixture(scope="module")
def ours():
    return bf.fit(mixed_spec(), mixed_table(), progress=False)


def require_agreement(a, b):
    a, b = a.summary, b.summary
    error = np.hypot(a["sd"] / np.sqrt(a["ess_bulk"]), b["sd"] / np.sqrt(b["ess_bulk"]))
    assert (np.abs(a["mean"] - b["mean"]) < 4 * error).all()


@pytest.mark.filterwarnings("error:.*object mode")
def test_nutpie_gives_the_same_fit(ours, tmp_path):
    pytest.importorskip("nutpie")
    fit = bf.fit(mixed_spec(), mixed_table(), sampler="nutpie", draws=500, progress=False)
    require_agreement(ours, fit)
    np.testing.assert_allclose(fit.summary["sd"], ours.summary["sd"], rtol=0.2)
    fit.save(tmp_path)
    saved = bf.load_fit(tmp_path)
    assert (saved.run["sampler"], saved.run["chains"]) == ("nutpie", 4)
    assert set(saved.idata.children) == set(ours.idata.children)


def test_pymc_gives_the_same_fit():
    spec, table = mixed_spec(effects={"mother": False, "cluster": False}), mixed_table()
    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):  # quicker than compiling, here
        fit = bf.fit(spec, table, sampler="pymc", chains=1, draws=300, progress=False)
    require_agreement(bf.fit(spec, table, progress=False), fit)
    assert fit.run["sampler"] == "pymc"


def test_the_quadrature_that_pymc_gets_holds_on_the_posterior():
    density, settings = (
        Density(bf.build_model(*sequence_case(300, effects={"cluster": False}))),
        Settings(seed=5),
    )
    chains, _ = warm_up(density, settings, no_progress)
    stretches = chains.advance(6, lambda point, _: chains.preconditioner.position(point.position))
    positions = np.array([position for stretch in stretches for own in stretch for position in own])
    assert size_quadrature_on(density, positions, settings)[1].steps  # the coarsest would not do
    sizing = size_quadrature_on(
        density.with_tuning(**vars(density.anatomy.sample.tuning)), positions, settings
    )[1]
    assert not sizing.steps and sizing.error <= quadrature.TOLERANCE
